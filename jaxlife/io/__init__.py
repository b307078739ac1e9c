"""Reading users' files, and the formats in which results are saved."""
