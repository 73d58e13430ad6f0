"""Summaries and tests as text, HTML and LaTeX. It knows nothing of fits."""
