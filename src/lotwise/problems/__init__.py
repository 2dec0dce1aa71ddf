"""One package a problem: its tables, methods, evaluator and report sections."""
