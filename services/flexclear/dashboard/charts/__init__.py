"""Results as Plotly figures. The pages and the reports of the studies share them."""
