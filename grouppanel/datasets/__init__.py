"""Real panels in long form. Only ``fetch_okun`` needs the internet."""

from grouppanel.datasets._bundled import french, grunfeld, jobtraining, munnell, wage_panel
from grouppanel.datasets._okun import fetch_okun

__all__ = ["fetch_okun", "french", "grunfeld", "jobtraining", "munnell", "wage_panel"]
