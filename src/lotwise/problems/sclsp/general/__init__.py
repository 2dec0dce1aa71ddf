"""The general path: any linear lot-sizing model as a MIP, for plans by fix-and-optimize and a bound from tangents."""
