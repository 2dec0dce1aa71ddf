"""From a sales history to a forecast with its uncertainty."""
