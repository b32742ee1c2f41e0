"""A report to hand on: one HTML page that loads nothing."""

import base64

from jaxfdr.reporting.report import Report, Rows
from jaxfdr.reporting.summary import as_html, element, html_table

_WORKS = {
    "Anders and Huber, 2010": "Anders S, Huber W (2010). Differential expression analysis for "
    "sequence count data. Genome Biology 11, R106.",
    "Benjamini and Heller, 2008": "Benjamini Y, Heller R (2008). Screening for partial conjunction "
    "hypotheses. Biometrics 64, 1215-1222.",
    "Benjamini and Hochberg, 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57, 289-300.",
    "Benjamini and Yekutieli, 2001": "Benjamini Y, Yekutieli D (2001). The control of the false "
    "discovery rate in multiple testing under dependency. Annals of Statistics 29, 1165-1188.",
    "Benjamini and Yekutieli, 2005": "Benjamini Y, Yekutieli D (2005). False discovery "
    "rate-adjusted multiple confidence intervals for selected parameters. Journal of the American "
    "Statistical Association 100, 71-81.",
    "Bogomolov and Heller, 2018": "Bogomolov M, Heller R (2018). Assessing replicability of "
    "findings across two studies of multiple features. Biometrika 105, 505-516.",
    "Efron, 2004": "Efron B (2004). Large-scale simultaneous hypothesis testing: the choice of a "
    "null hypothesis. Journal of the American Statistical Association 99, 96-104.",
    "Efron, 2007": "Efron B (2007). Correlation and large-scale simultaneous significance testing. "
    "Journal of the American Statistical Association 102, 93-103.",
    "Efron, 2008": "Efron B (2008). Simultaneous inference: when should hypothesis testing "
    "problems be combined? Annals of Applied Statistics 2, 197-223.",
    "Goeman and Solari, 2011": "Goeman JJ, Solari A (2011). Multiple testing for exploratory "
    "research. Statistical Science 26, 584-597.",
    "Ignatiadis and Huber, 2021": "Ignatiadis N, Huber W (2021). Covariate powered cross-weighted "
    "multiple testing. Journal of the Royal Statistical Society B 83, 720-751.",
    "Langsrud, 2005": "Langsrud O (2005). Rotation tests. Statistics and Computing 15, 53-60.",
    "Law et al., 2014": "Law CW, Chen Y, Shi W, Smyth GK (2014). Voom: precision weights unlock "
    "linear model analysis tools for RNA-seq read counts. Genome Biology 15, R29.",
    "Levine et al., 2011": "Levine M, Hunter DR, Chauveau D (2011). Maximum smoothed likelihood "
    "for multivariate mixtures. Biometrika 98, 403-416.",
    "Lin and Sullivan, 2009": "Lin DY, Sullivan PF (2009). Meta-analysis of genome-wide "
    "association studies with overlapping subjects. American Journal of Human Genetics 85, "
    "862-872.",
    "Nguyen and Matias, 2014": "Nguyen VH, Matias C (2014). Nonparametric estimation of the "
    "density of the alternative hypothesis in a multiple testing setup. Application to local false "
    "discovery rate estimation. ESAIM: Probability and Statistics 18, 584-612.",
    "Scott et al., 2015": "Scott JG, Kelly RC, Smith MA, Zhou P, Kass RE (2015). False discovery "
    "rate regression: an application to neural synchrony detection in primary visual cortex. "
    "Journal of the American Statistical Association 110, 459-471.",
    "Smyth, 2004": "Smyth GK (2004). Linear models and empirical Bayes methods for assessing "
    "differential expression in microarray experiments. Statistical Applications in Genetics and "
    "Molecular Biology 3, Article 3.",
    "Soloff et al., 2024": "Soloff JA, Xiang D, Fithian W (2024). The edge of discovery: "
    "controlling the local false discovery rate at the margin. Annals of Statistics 52, 580-601.",
    "Stephens, 2017": "Stephens M (2017). False discovery rates: a new deal. Biostatistics 18, "
    "275-294.",
    "Storey, 2002": "Storey JD (2002). A direct approach to false discovery rates. Journal of the "
    "Royal Statistical Society B 64, 479-498.",
    "Storey and Tibshirani, 2003": "Storey JD, Tibshirani R (2003). Statistical significance for "
    "genomewide studies. Proceedings of the National Academy of Sciences 100, 9440-9445.",
    "Storey et al., 2004": "Storey JD, Taylor JE, Siegmund D (2004). Strong control, conservative "
    "point estimation and simultaneous conservative consistency of false discovery rates: a "
    "unified approach. Journal of the Royal Statistical Society B 66, 187-205.",
    "Strimmer, 2008": "Strimmer K (2008). A unified approach to false discovery rate estimation. "
    "BMC Bioinformatics 9, 303.",
    "Sun and Cai, 2007": "Sun W, Cai TT (2007). Oracle and adaptive compound decision rules for "
    "false discovery rate control. Journal of the American Statistical Association 102, 901-912.",
}

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: white; margin: 2em auto;
  max-width: 72em; padding: 0 1em; overflow-wrap: anywhere }
h2 { font-size: 1.2em; margin-top: 1.8em; border-bottom: 1px solid #ccc }
img { max-width: 100% }
section { overflow-x: auto }
table { border-collapse: collapse; font-size: 0.85em; margin: 0.6em 0; white-space: nowrap }
th, td { padding: 0.1em 0.5em; text-align: right; font-variant-numeric: tabular-nums }
th { border-bottom: 1px solid #888 }
th:first-child, td:first-child { text-align: left }
"""


def as_page(
    title: str, report: Report, notes: list[str], png: bytes, top: Rows, made_by: list[str]
) -> str:
    methods, figure = report.methods(), base64.b64encode(png).decode()
    references = "".join(element("li", work) for name, work in _WORKS.items() if name in methods)
    sections = {
        "Summary": as_html(report) + "".join(element("div", note) for note in notes),
        "Figures": f'<img alt="The plots of the fit" src="data:image/png;base64,{figure}">',
        "The top of the list": html_table(top),
        "Methods": f"{element('p', methods)}<ul>{references}</ul>",
        "What made this report": "".join(element("p", line) for line in made_by),
    }
    body = "\n".join(f"<h2>{name}</h2><section>{html}</section>" for name, html in sections.items())
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{element('title', title)}<style>{_STYLE}</style></head>\n"
        f"<body>{element('h1', title)}\n{body}\n</body></html>\n"
    )
