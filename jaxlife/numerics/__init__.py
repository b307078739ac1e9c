"""Mathematics alone: log space, tails, quadrature, derivatives and linear algebra."""
