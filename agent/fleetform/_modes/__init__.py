"""Finding modal features, with the variance of their noise. Judging them is the job of `_form`.

Each kind of measurement has its own way to the same result, a `features.Estimate` for each of the `factors`:

    an FRF                `features.extract`                     the noise of the lines, carried through a modal fit
    an ambient spectrum   `ambient.features.ambient_estimates`   the inverse information of a Whittle fit
    a mode table          `table.ModeTable.estimates`            the deviation that each row states
"""
