"""The noise of each map: measured from the splits, or given."""
