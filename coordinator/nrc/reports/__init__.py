"""Pages and figures. Only these modules import matplotlib."""
