"""Directional sampling's stages."""

from __future__ import annotations

from typing import TYPE_CHECKING

from relcli.render.document import Document, Text
from relcli.render.model_tables import View
from relcli.render.steps.line import stage_parts

if TYPE_CHECKING:
    from relcli.methods.directional import DirectionalResult


def directional_parts(view: View, result: DirectionalResult) -> Document:
    note = f"The rays count unequally: they are worth about {result.effective_rays:,.0f} that count alike."
    return [*stage_parts(result, "rays"), *([Text([note])] if result.effective_rays else [])]
