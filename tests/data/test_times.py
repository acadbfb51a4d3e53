"""The times of a Cox model, which are durations and not dates."""

import datetime
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from openpyxl import Workbook

from dsadmm import InputError, fit
from dsadmm.analysis.scores import score_file
from dsadmm.data import ReadOptions
from dsadmm.data.sites.site import from_arrays, load
from dsadmm.task import Target, Task
from tests.data.files import notice, write

COX, OPTIONS = Task(Target.TIME), ReadOptions(target="time", event="status")
MINUTES = np.array([130, 15, 1765, 645, 1440, 3000, 61, 1439, 15, 900])
ROWS = pd.DataFrame({"age": [5, 3, 1, 4, 2, 1, 6, 2, 4, 3], "status": [1, 1, 0, 1, 1] * 2})
DURATIONS = [datetime.timedelta(minutes=int(minutes)) for minutes in MINUTES]
DATES = [datetime.date(2016, 1, 1) + datetime.timedelta(int(days)) for days in MINUTES]


def as_csv(times):
    return ROWS.assign(time=times).to_csv(index=False)


def as_workbook(folder, times):
    book = Workbook()
    for row in [("age", "status", "time"), *zip(ROWS["age"], ROWS["status"], times, strict=True)]:
        book.active.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def as_parquet(folder, times):
    return ROWS.assign(time=times).to_parquet()


def as_spss(folder, times):
    formats = {}
    if times is DURATIONS:
        times, formats = 60.0 * MINUTES, {"time": "TIME8"}
    pyreadstat.write_sav(ROWS.assign(time=times), folder / "spss", variable_format=formats)
    return (folder / "spss").read_bytes()


def as_stata(folder, times):
    rows = ROWS.assign(time=60_000.0 * MINUTES)
    pyreadstat.write_dta(rows, folder / "stata", variable_format={"time": "%tcHH:MM:SS"})
    return (folder / "stata").read_bytes()


def read(folder, content):
    return load(write(folder, content), OPTIONS, COX)


@pytest.mark.parametrize("save", [as_workbook, as_parquet, as_spss, as_stata])
def test_stored_durations_are_read_and_scored(tmp_path, save):
    path = write(tmp_path, save(tmp_path, DURATIONS), "durations")
    assert load(path, OPTIONS, COX)[0].y.tolist() == (60 * MINUTES).tolist()

    model = fit(ROWS.assign(time=MINUTES), "time", loss="cox", event="status", peers=1).model
    expected = score_file(model, write(tmp_path, as_csv(MINUTES)), ReadOptions())
    assert score_file(model, path, ReadOptions()).sums == expected.sums


@pytest.mark.parametrize(
    "spell",
    [
        str,
        lambda duration: str(pd.Timedelta(duration)),
        lambda duration: pd.Timedelta(duration).isoformat(),
        lambda duration: "{}:{:02}".format(*divmod(int(duration.total_seconds()) // 60, 60)),
    ],
)
def test_durations_that_are_written_as_text(tmp_path, spell):
    shard, _ = read(tmp_path, as_csv(list(map(spell, DURATIONS))))
    assert shard.y.tolist() == (60 * MINUTES).tolist()


@pytest.mark.parametrize("kind", [list, pd.Series, lambda d: np.array(d, "timedelta64[ns]")])
def test_durations_from_python_with_one_missing(kind):
    times = kind([None, *DURATIONS[1:]])
    shard, _ = from_arrays(ROWS, times, COX, ReadOptions(event="status"))
    assert shard.y.tolist() == (60 * MINUTES[1:]).tolist()


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        ("12:30", "minutes and seconds"),
        ("soon", "not a duration"),
        ("-1 day, 23:00:00", "negative"),
    ],
)
def test_a_cell_that_does_not_fit_the_durations_is_named(tmp_path, odd, message):
    with pytest.raises(InputError, match=f"line 2, column 'time'.*{message}"):
        read(tmp_path, as_csv([odd, *map(str, DURATIONS[1:])]))


@pytest.mark.parametrize("style", ["%Y-%m-%d", "%d/%m/%Y", "%Y%m%d", "%d%b%Y", "%Y-%m-%d %H:%M"])
def test_written_dates_are_refused(tmp_path, style):
    with pytest.raises(InputError, match="dates, but a Cox model needs a duration"):
        read(tmp_path, as_csv([date.strftime(style) for date in DATES]))


@pytest.mark.parametrize("save", [as_workbook, as_parquet, as_spss])
def test_stored_dates_are_refused(tmp_path, save):
    with pytest.raises(InputError, match="dates, but a Cox model needs a duration"):
        read(tmp_path, save(tmp_path, DATES))


def test_intervals_are_durations_unless_they_count_months():
    def times(months):
        intervals = [
            pa.MonthDayNano([months, each.days, 10**9 * each.seconds]) for each in DURATIONS
        ]
        return from_arrays(ROWS, pa.array(intervals), COX, ReadOptions(event="status"))[0].y

    assert times(months=0).tolist() == (60 * MINUTES).tolist()
    with pytest.raises(InputError, match="holds durations; turn them into numbers"):
        times(months=1)


def test_numbers_that_may_count_days_from_an_epoch_get_a_warning(tmp_path):
    assert "needs a duration" in notice(
        read(tmp_path, as_csv(42370 + MINUTES))[1], "times-like-dates"
    )
    for times in (MINUTES, 60 + MINUTES % 9):
        assert not any(each.is_warning for each in read(tmp_path, as_csv(times))[1].notices)
