"""`fleetform export`."""

from typing import Annotated

import typer

from fleetform._cli.options import FormFile, Output, keep_inputs


def export(
    form: FormFile,
    output: Output,
    member: Annotated[str | None, typer.Option(metavar="ID", help="Judge against this member's baseline.")] = None,
) -> None:
    """Write a form as an ONNX model, for runtimes without Python."""
    from fleetform import InputError, load_form
    from fleetform._files.atomic import write_file
    from fleetform_plugins._onnx.scorer import MISSING

    keep_inputs(output, [form])
    loaded = load_form(form)
    known = loaded.describe()["baselines"]
    if member is not None and member not in known:
        raise InputError(
            f"{form} has no baseline for {member!r}; it has them for: {', '.join(list(known)[:20]) or 'no member'}"
        )
    try:
        from fleetform_plugins._onnx.graphs import to_onnx
    except ImportError:
        raise InputError(MISSING) from None
    write_file(output, to_onnx(loaded.model, member or ""))
    print(f"wrote {output}, which judges against {f'the baseline of {member}' if member else 'the fleet'}")
