"""One file for each check of a fit, and the assessment that weighs their findings."""
