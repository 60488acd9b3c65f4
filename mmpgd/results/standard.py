"""What the reader still imports. It goes when the reader's branches on the benchmark go."""

from typing import Any

listed = sorted


class StandardResults:
    @staticmethod
    def named(*_: object) -> Any:
        return None
