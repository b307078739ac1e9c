"""Motor insulation tested at 150 to 220 °C, extrapolated to 130 °C by the Arrhenius law."""

import jaxlife as jl

data = jl.datasets.motors().data
model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
fit, post = jl.fit(model, data), jl.posterior(model, data)
print(fit.summary())
print(jl.compare(fit.at(celsius=130), post.at(celsius=130)))
print("130 °C against 190 °C:", fit.at(celsius=130).acceleration_factor(celsius=190))
