"""Results as tables, built once as rows and columns, and the formats that write them."""
