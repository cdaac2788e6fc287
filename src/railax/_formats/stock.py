"""The stock that an importer gives to every train of a timetable."""

from collections.abc import Mapping
from typing import Any

from railax._errors import ScenarioError
from railax._formats.files import AnyPath, about, as_path
from railax._formats.railtoolkit import stock as railtoolkit
from railax._formats.ttobench import stock as ttobench
from railax._formats.yaml_files import read_yaml_or_document


def read_stock(source: AnyPath | Mapping[str, Any], encoding: str | None) -> dict[str, Any]:
    """Read the only stock in a scenario or a part of one, or a TTOBench or railtoolkit train."""
    if isinstance(source, Mapping):
        return _stock(dict(source))
    path = as_path(source)
    with about(path):
        return _stock(read_yaml_or_document(path, encoding))


def _stock(data: Any) -> dict[str, Any]:
    if ttobench.is_train(data):
        return ttobench.stock_alone(data)
    if railtoolkit.is_train(data):
        return railtoolkit.read_train(data)
    stock = data.get("stock") if isinstance(data, dict) else None
    if not isinstance(stock, dict) or len(stock) != 1:
        raise ScenarioError(
            "it must hold exactly one [stock.NAME] table, or be a TTOBench or railtoolkit train."
        )
    return stock
