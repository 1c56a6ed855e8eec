"""The names that a user gives help to find a file's header. They never turn a row of data into one."""

from pathlib import Path

import pandas as pd
import pytest

from nrc_stats.datasets.loading import open_for_use
from nrc_stats.tables.formats import open_table
from nrc_stats.tables.reading import Reading

MIXED = "name,age,hiv\nAda,55,negative\nBob,61,positive\nCyd,47,negative\n"
LAYOUTS = {
    "plain": MIXED,
    "under a title": "Patients of the north\n\n" + MIXED,
    "with an index": ",name,age,hiv\n0,Ada,55,negative\n1,Bob,61,positive\n2,Cyd,47,negative\n",
    "as R writes it": "name age hiv\n1 Ada 55 negative\n2 Bob 61 positive\n3 Cyd 47 negative\n",
    "all text": "name,age,hiv\nAda,old,negative\nBob,,positive\nCyd,young,negative\nDee,old,positive\n",
    "a first row with gaps": "name,age,hiv\nAda,NA,negative\nBob,61,positive\nCyd,47,negative\n",
}


def written(text):
    Path("rows.csv").write_text(text)
    return Path("rows.csv")


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("wanted", [[], ["age"], ["negative"], ["Ada"], ["55"], ["Cyd"], ["Ada", "negative"]], ids=str)
def test_a_value_does_not_move_the_header(text, wanted):
    assert open_table(written(text), Reading(), wanted).names == ["name", "age", "hiv"]


def test_nor_in_a_workbook():
    pd.read_csv(written(MIXED)).to_excel("rows.xlsx", index=False, startrow=2, startcol=1)
    assert open_table(Path("rows.xlsx"), Reading(), ["Ada"]).names == ["name", "age", "hiv"]


def test_a_word_that_recurs_in_its_column_is_no_name():
    assert not open_table(written(MIXED.partition("\n")[2]), Reading(), ["negative"]).named


@pytest.mark.parametrize("above", ["", "Sales, by region and year\n", ",Sales,\n"])
def test_names_still_find_a_header_that_looks_like_data(above):
    path = written(above + "region,2019,2021\nnorth,1.5,2\nwest,3.5,4\n")
    assert open_table(path, Reading(), ["2021"]).names == ["region", "2019", "2021"]


@pytest.mark.parametrize(
    "text", [MIXED.partition("\n")[2], "#Ada,old,negative\n\n9,2,3\n4,5,6\n", "name,age,hiv\nAda,old,x\n1,2,3\n4,5,6\n"]
)
def test_where_a_site_checks_the_columns_no_name_has_a_say(text):
    def names(wanted):
        return open_for_use(written(text), Reading(), wanted, check=print).names

    assert names(["Ada"]) == names([]) and "Ada" not in names([])
