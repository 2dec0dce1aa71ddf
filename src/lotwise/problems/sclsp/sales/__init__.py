"""A case with a sales history in place of demand: reading it, forecasting from it, and replaying it."""
