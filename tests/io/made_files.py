"""Synthetic records in the archives' formats."""

import json
import zipfile

import numpy as np
import pandas as pd

YEARS = 1990 + (np.arange(24) + 0.5) / 12
WAVE = np.sin(np.arange(24)).round(2)
D18O, SRCA, SST = -4.5 + WAVE / 4, 9 + WAVE / 10, 27 - WAVE
AGE = {"age": ("age, , ,years AD", YEARS)}


def csv_file(folder, columns, name="synthetic.csv"):
    """From its text, or its values by title."""
    text = columns if isinstance(columns, str) else pd.DataFrame(columns).to_csv(index=False)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def noaa_file(folder, columns):
    """By title: the start of its variable line, and its values."""
    head = "# Synthetic reef\n# Archive: Corals and Sclerosponges\n#\tCollection_Name: REEF1\n"
    lines = "".join(f"##{name}\t{line}, , , , , ,N\n" for name, (line, _) in columns.items())
    data = pd.DataFrame({name: values for name, (_, values) in columns.items()}).to_csv(sep="\t", index=False)
    return csv_file(folder, f"{head}{lines}# Data:\n# Missing Values: -77\n{data}", "synthetic.txt")


def pangaea_file(folder, columns):
    data = pd.DataFrame(columns).to_csv(sep="\t", index=False)
    return csv_file(folder, f"/* DATA DESCRIPTION:\nCitation:\tA synthetic coral\n*/\n{data}", "synthetic.tab")


def lipd_file(folder, *tables, archive="Coral"):
    """A table is a list of pairs: a column's metadata, and its values. Those of an ensemble have a row a member."""
    described = []
    with zipfile.ZipFile(folder / "synthetic.lpd", "w") as bag:
        for k, table in enumerate(tables):
            columns, cells = [], []
            for column, values in table:
                members = [] if values is None else list(np.atleast_2d(values))
                numbers = [len(cells) + 1 + each for each in range(len(members))]
                columns.append({"number": numbers[0] if len(numbers) == 1 else numbers} | column)
                cells += members
            bag.writestr(f"bag/data/{k}.csv", pd.DataFrame(cells).T.to_csv(header=False, index=False))
            described.append({"filename": f"{k}.csv", "columns": columns})
        metadata = {"dataSetName": "REEF1", "archiveType": archive, "paleoData": [{"measurementTable": described}]}
        bag.writestr("bag/data/metadata.jsonld", json.dumps(metadata))
    return folder / "synthetic.lpd"
