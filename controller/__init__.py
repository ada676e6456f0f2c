"""The CTM, estimator, forecast, prices, game and ledger. No SUMO, no files."""
