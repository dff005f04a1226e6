"""`relcli check` and `relcli schema`."""

from collections.abc import Mapping, Sequence

import click

from relcli.cli import parameters, status
from relcli.cli.console import error_text, report_error, warn


@click.command(short_help="Validate a problem, and show how it was understood.")
@parameters.files
@parameters.changes
@parameters.output
def check(
    files: Sequence[str],
    changes: Mapping[str, float] | None,
    output: str | None,
    format_name: str | None,
    as_json: bool,
) -> int:
    """Validate problem files, and show each model as it was understood.

    \b
    Example:
      relcli check problems/breakwater.yaml
    """
    from relcli.cli.inputs import find_inputs
    from relcli.cli.outlet import outlet_for
    from relcli.problem.problem import changes_of, model_of, with_values
    from relcli.render.description import description_document
    from relcli.render.document import Cell, Table
    from relcli.render.numbers import count, figure
    from relcli.render.verdict import Rejected
    from relcli.reporting.description import describe

    outlet = outlet_for(output, format_name, as_json)
    inputs = find_inputs(files, outlet.files)
    several = len(inputs) > 1
    rows: list[list[Cell]] = []
    worst = status.ANSWERED
    for source in inputs:
        try:
            problem = with_values(source.problem, changes or {})
            model = model_of(problem).as_shown()
            if model.life:
                model.at(float(model.life.times[0]))  # the last step is shown, and (t - 10)^0.8 fails only early
            description = describe(model)
        except Exception as error:
            report_error(error, source.label)
            worst = max(worst, status.status_of(error))
            rows.append([source.label, figure(None), figure(None), "error"])
            if several and outlet.format == "json":
                outlet.show_json(Rejected(source.label, error_text(error)).to_dict())
            continue
        notes = ", ".join(dict.fromkeys(warning.code for warning in description.warnings)) or "valid"
        rows.append([description.problem, count(len(description.variables)), figure(description.g_at_means), notes])
        if outlet.format == "json":
            outlet.show_json(description.to_dict())
        elif not several:
            whole = outlet.format == "csv"
            document = description_document(model, description, changes_of(problem), whole)
            outlet.show(document, description.warnings)
        for warning in description.warnings:
            warn(warning.message, warning.code, source.label if several else "")
    if several and outlet.format != "json":
        outlet.show([Table("", ["problem", "variables", "g at the means", "notes"], rows)])
    return outlet.close(worst)


@click.command(short_help="Print the JSON Schema of a problem file, for editors.")
@parameters.output_file
def schema(output: str | None) -> int:
    """Print a JSON Schema, with which an editor completes and checks problem files.

    \b
    Example:
      relcli schema -o problem.schema.json
    """
    import json

    from relcli.cli.outlet import Outlet, named_file
    from relcli.problem.schema import problem_schema

    outlet = Outlet(named_file(output))
    outlet.write(json.dumps(problem_schema(), indent=2) + "\n")
    return outlet.close()
