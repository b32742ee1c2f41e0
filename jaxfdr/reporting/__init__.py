"""The summary, its HTML, the JSON and the plot, all made from one plain record of a fit."""
