"""One account of a fit's residuals: a covariance whose parts are the meter's and the sample's, and its likelihood."""
