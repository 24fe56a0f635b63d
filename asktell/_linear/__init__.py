"""The linear model of residuals, with the steps and the covariance that searches and analyses take from it."""
