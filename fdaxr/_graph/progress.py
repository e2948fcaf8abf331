"""One progress bar for all the stages of a call."""

import sys
from typing import Any, Self


def _is_watched() -> bool:
    """Whether a person is likely to see stderr: a terminal or a notebook, but not a pipe."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """A bar on stderr. With `wanted=None` it shows to a watcher, once the work has taken 1 s."""

    def __init__(self, wanted: bool | None) -> None:
        self.shown = _is_watched() if wanted is None else wanted
        self._delay = 0 if wanted else 1
        self._bar: Any = None

    def begin(self, stage: str, steps: int) -> None:
        """Start a stage, in the same bar."""
        if not self.shown:
            return
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(
                desc=stage, total=steps, delay=self._delay, leave=False, bar_format=layout,
                miniters=0,
            )  # fmt: skip
        self._bar.set_description_str(stage, refresh=False)
        self._bar.total, self._bar.n, self._bar.last_print_n = max(steps, 1), 0, 0

    def advance(self, steps: int = 1) -> None:
        """Count finished steps."""
        if self._bar is not None:
            self._bar.update(steps)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
