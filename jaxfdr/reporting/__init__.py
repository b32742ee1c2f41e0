"""The summary, the JSON and the plot, all made from one plain record of a fit's figures."""
