"""Logs and other measurements as laboratories save them: each reads as its tidy form does."""

import datetime as dt
import re
from contextlib import nullcontext
from typing import Annotated

import jax
import numpy as np
import openpyxl
import pandas as pd
import pytest

import shieldjax as sj
from shieldjax.calls.binding import bind
from shieldjax.calls.fits.measurements import Measurements
from shieldjax.calls.fits.parameters import state_fit
from shieldjax.quantities import Time
from shieldjax.units.parsing import strip_units

RIG = dict(t2=290, eps1=0.7, eps2=0.7, t_initial=290, areal_mass=0.4, specific_heat=800)
SHIELD = "shield_temperature[1]"
TIME = 30.0 * np.arange(8)
WARMING = (520 - 230 * np.exp(-TIME / 70)).round(2)
WALL = np.minimum(290 + 3 * TIME, 650)
START = pd.Timestamp("2031-05-06 23:58:30")
STAMPS = START + pd.to_timedelta(TIME, "s")


def read(cases, model="transient", fixed=RIG | {"t1": 650}, vary="eps_shield"):
    """What a fit would be run on. Nothing is compiled."""
    table, listed = Measurements(), {vary: {"guess": 0.2}}

    def prepare(binding):
        return state_fit(binding, vary=listed, table=table, relative=False, dtype="float64")[0]

    call = dict(fixed=fixed, over=None, cases=cases, materials=None, others=listed)
    return bind(model, prepare, **call, read=table.read_inputs)


def warned(message):
    return pytest.warns(sj.ShieldWarning, match=message) if message else nullcontext()


def assert_log(found, time=TIME, values=WARMING):
    np.testing.assert_allclose(found.coords["time"], time, atol=2e-3)
    np.testing.assert_allclose(found.columns[0].values, values)


def walls(found):
    """The schedule of each run, as [run, time or value, point]."""
    (variant,) = found.cases.columns["t1"].variants
    return np.stack([variant["time"], variant["value"]], axis=1)


def replaced(cells, changes):
    return [changes.get(k, cell) for k, cell in enumerate(cells)]


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y/%m/%d %H:%M:%S,000 +0530"),
        *("%d.%m.%Y %H:%M:%S", "%d/%m/%y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%Y %H:%M:%S"),
        *("%a %b %d %H:%M:%S CEST %Y", "%b %d %H:%M:%S", "%B %d, %Y, %I:%M:%S %p"),
        *("%Y%m%dT%H%M%S", "%Y%m%d%H%M%S", "%Y-%m-%d_%H-%M-%S", "%m/%d/%Y %H:%M:%S:000"),
        *("%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S.%f", "%M:%S.0", "%H:%M:%S %d/%m/%Y"),
    ],
)
def test_stamps_count_from_the_first_across_midnight(form):
    assert_log(read({"time": STAMPS.strftime(form), SHIELD: WARMING}))


@pytest.mark.parametrize(
    "clock",
    [
        {"time": STAMPS},
        {"time": STAMPS.tz_localize("Asia/Tokyo")},
        {"time": STAMPS - START},
        {"time": (STAMPS - START).astype(str)},
        {"Time (hh:mm:ss)": STAMPS.time},
        {"Timestamp (UTC)": STAMPS},
        {"Date/Time": STAMPS.astype(str)},
        {"Zeit": STAMPS.astype(str)},
        {"Date": STAMPS.strftime("%d/%m/%Y"), "Time": STAMPS.strftime("%H:%M:%S")},
        {"Time": STAMPS.time, "Date": STAMPS.normalize()},
        {"Time": STAMPS.astype(str), "Elapsed time (min)": TIME / 60},
        {"Timestamp": STAMPS, "Date": STAMPS.date, "Elapsed": TIME / 60},
        {"t [s]": TIME},
        {"elapsed_min": TIME / 60},
        {"Time": STAMPS.astype(str), "Time (s)": TIME},
        {"time [mm:ss]": [f"{t // 60:.0f}:{t % 60:02.0f}" for t in TIME]},
    ],
    ids=lambda clock: "+".join(clock),
)
def test_other_clocks(clock):
    assert_log(read(clock | {SHIELD: WARMING}))


def test_a_date_and_its_time_among_spaces(saved):
    lines = [f"{stamp} {value}" for stamp, value in zip(STAMPS, WARMING, strict=True)]
    for header in (f"time {SHIELD}", f"Date Time {SHIELD}", 'Time "Shield Temperature[1] [K]"'):
        assert_log(read(saved("\n".join([header, *lines]))))


def test_dates_in_an_index_and_in_a_workbook(tmp_path):
    assert_log(read(pd.DataFrame({SHIELD: WARMING}, STAMPS)))
    book = openpyxl.Workbook()
    for row in [("time", SHIELD), *zip(STAMPS.to_pydatetime(), WARMING, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    assert_log(read(tmp_path / "log.xlsx"))


@pytest.mark.parametrize(("form", "message"), [("%z", ""), (" %Z", ""), ("", "summer time")])
def test_the_end_of_summer_time(form, message):
    utc = pd.Timestamp("2025-10-26 00:58", tz="UTC") + pd.to_timedelta(TIME, "s")
    stamps = utc.tz_convert("Europe/Paris").strftime(f"%Y-%m-%d %H:%M:%S{form}")
    with warned(message):
        assert_log(read({"time": stamps, SHIELD: WARMING}))


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (TIME + 1.9e9, "calendar times in s"),
        (1e3 * (TIME + 1.9e9), "in ms"),
        (1e9 * (TIME + 1.9e9), "in ns"),
        (47_000.99 + TIME / 86_400, "as Excel"),
        (0.4 + TIME / 86_400, "as Excel"),
        (TIME + 450, "starts at 450 s .* counted from that row"),
        (TIME + 86_000, "starts at 86000 s .* counted from that row"),
    ],
)
def test_a_clock_that_starts_elsewhere(time, message):
    with warned(f"column 'time': .*{message}"):
        assert_log(read({"time": time, SHIELD: WARMING}))


def test_a_late_start_is_kept_and_is_named_only_if_doubtful():
    assert_log(read({"time": TIME[2:], SHIELD: WARMING[2:]}), TIME[2:], WARMING[2:])
    waits = RIG | {"t1": {"time": [0, 450, 451], "value": [290, 290, 650]}}
    assert_log(read({"time": TIME + 450, SHIELD: WARMING}, fixed=waits), TIME + 450)
    with warned("time starts at 20 s, and the model at 0"):
        assert_log(read({"time": TIME + 20, SHIELD: WARMING}), TIME + 20)
    with warned("time starts at 900 s, and the model at 0"):
        read({"time": TIME + 900, "heat_flux": WARMING})
    with warned("far from t_initial"):
        read({"time": STAMPS[2:], SHIELD: WARMING[2:]})


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ([f"0{k + 1}/03/2031" for k in range(8)], "day or the month first.* span 7 days"),
        ([f"9:{k + 10}" for k in range(8)], "taken as hours and minutes"),
        (STAMPS.strftime("%Y-%m-%d %H:%M").tolist()[:1] * 2 + ["2031-05-06 23:59"] * 6, "repeat"),
        ([*STAMPS[:4], *STAMPS[4:] + dt.timedelta(days=1)], "row 5.* add a column 'run'"),
    ],
)
def test_an_ambiguous_clock_is_named(time, message):
    with warned(message):
        read({"time": time, SHIELD: WARMING})


@pytest.mark.parametrize("start", ["10:50:00", "09:58:10", "23:58:30"])
@pytest.mark.parametrize("kind", [str, int])
def test_times_of_day_with_no_colons(start, kind):
    clock = [*map(kind, (pd.Timestamp(start) + (STAMPS - START)).strftime("%H%M%S"))]
    assert_log(read({"time [hhmmss]": clock, SHIELD: WARMING}))
    with warned("column 'time': .* taken as hours, minutes and seconds"):
        assert_log(read({"time": clock, SHIELD: WARMING}))


@pytest.mark.filterwarnings("ignore:.*time starts at")
def test_seconds_that_look_like_times_of_day_stay_seconds():
    for time in [0, 10, 20, 30, 40, 50, 100, 200], 100 * np.arange(8), 5000 * np.arange(8):
        assert_log(read({"time": time, SHIELD: WARMING}), time)
    with warned("105700 is taken as a plain number"):
        read({"time": 105_000 + 100 * np.arange(8), SHIELD: WARMING})


def test_per_cent_of_a_temperature_says_which_scale_it_took():
    for unit, cells in ("K", WARMING), ("°C", WARMING - 273.15), ("degF", 1.8 * WARMING - 459.67):
        table = {"time": TIME, f"{SHIELD} [{unit}]": cells, f"{SHIELD}_sd [%]": [1] * 8}
        with warned(unit != "K" and r"_sd \[%\]': per cent is taken of .* K, so 1 % .* is 2.9 K"):
            np.testing.assert_allclose(read(table).columns[0].errors, WARMING / 100)


def test_a_bad_stamp_is_refused_by_its_row():
    for bad in ("2031-02-30 10:00:00", "soon"):
        with pytest.raises(sj.InputError, match=r"row 2, column 'time': .* no date"):
            read({"time": replaced(STAMPS.astype(str), {1: bad}), SHIELD: WARMING})


LOG = pd.DataFrame({"time": TIME, "t1": WALL, SHIELD: WARMING})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (range(8), ""),
        ([0, 0, 1, 2, 3, 3, 3, 4, 5, 6, 7, 7], ""),
        (range(7, -1, -1), ""),
        ([0, 1, 2, 4, 3, 5, 6, 7], "row 5, column 'time': time goes back"),
        ([0, 1, 2, 3, 4, 3, 4, 5, 6, 7], "row 6, column 'time': time goes back"),
        ([5, 0, 7, 2, 1, 6, 3, 4], "time goes back"),
    ],
)
def test_rows_in_any_order_are_one_run(rows, message):
    with warned(message):
        found = read(LOG.iloc[list(rows)], fixed=RIG)
    np.testing.assert_array_equal(walls(found), [[TIME, WALL]])


def test_two_runs_stay_two():
    both = pd.concat([LOG.assign(run="a"), LOG.assign(t1=WALL + 9, run="b")])
    dated = both.assign(time=[*STAMPS, *STAMPS + dt.timedelta(days=2)])
    for table in both.drop(columns="run"), both.sort_values("time", kind="stable"), dated:
        np.testing.assert_array_equal(
            walls(read(table, fixed=RIG)), [[TIME, WALL], [TIME, WALL + 9]]
        )
    steady = pd.concat([LOG.assign(t1=500.0), LOG.assign(t1=600.0)]).sort_values(["time", "t1"])
    assert read(steady, fixed=RIG).cases.columns["t1"].variants[0].tolist() == [500, 600]


def test_two_values_at_one_time_are_a_step():
    table = {"time": [0, 30, 30, 60], "t1": [290, 290, 600, 600], SHIELD: [290, 290, 290, 330]}
    expected = [[[0, 30, 30, 60], table["t1"]]]
    np.testing.assert_allclose(walls(read(table, fixed=RIG)), expected, rtol=1e-5)


WORDS = ["OL", "T.OVER", "S.UNDER", "+OVER", "OPEN", "Err 5", ">1000", "****", "#VALUE!", "1.#INF"]


@pytest.mark.parametrize("unit", ["K", "degC"])
@pytest.mark.parametrize("rows", [(3,), (3, 4), (2, 4), (7,)], ids=str)
def test_a_lost_reading_is_skipped_and_named(unit, rows):
    cells = (WARMING - 273.15 * (unit == "degC")).tolist()
    losses = [0, -9999, -999.9, 9999, "+9.9E+37", "-inf", -273.15, 3276.7, "OVER"]
    losses += [*WORDS, 1372, 4.2] if rows == (3,) else []
    named = ", ".join(str(row + 1) for row in rows)
    for loss in losses:
        with warned(rf"rows? {named}, column 'shield.* no reading"):
            found = read(
                {"time": TIME, f"{SHIELD} [{unit}]": replaced(cells, dict.fromkeys(rows, loss))}
            )
        assert_log(found, values=replaced(WARMING, dict.fromkeys(rows, np.nan)))


@pytest.mark.parametrize("loss", [0, -9999, "OL", 9.9e37, 1.4, None])
def test_a_lost_wall_is_interpolated(loss):
    with warned(loss is not None and "row 3, column 't1': .* interpolated"):
        found = read(LOG.assign(t1=replaced(WALL, {2: loss})), fixed=RIG)
    np.testing.assert_allclose(walls(found), [[TIME, WALL]])


def test_a_logged_heater_is_a_schedule_too():
    fixed = RIG | {"t1": {"heat_capacity": 500}}
    found = read({"time": TIME, "t1.power": 5 * TIME, SHIELD: WARMING}, fixed=fixed)
    assert found.cases.columns["t1_power"].variants[0]["value"].tolist() == [list(5 * TIME)]


def test_a_wall_that_is_blank_at_an_end_is_named():
    with warned("row 8, column 't1': a blank"):
        found = read(LOG.assign(t1=replaced(WALL, {7: None})), fixed=RIG)
    assert walls(found)[0, 1, -1] == WALL[-2]


def test_a_users_model_has_dates_too_and_its_rise_may_be_zero():
    def own(time: Time, rate) -> Annotated[jax.Array, sj.Quantity("K", dims=("time",))]:
        return {"rise": rate * time}

    assert_log(
        read({"Timestamp": STAMPS, "rise": WARMING - 290}, own, {}, "rate"), TIME, WARMING - 290
    )


def test_a_pulse_of_the_wall_is_believed():
    for wall, message in ([290, 290, 500, 290], "row 3.* is believed"), ([290, 80, 80, 290], ""):
        with warned(message):
            found = read(LOG.assign(t1=[*wall, 290, 290, 290, 290.0]), fixed=RIG)
        assert walls(found)[0, 1, :4].tolist() == wall


@pytest.mark.parametrize("seed", range(12))
def test_a_sound_log_draws_no_warning(seed):
    """Chains of lags, warming or cooling, sampled coarsely or finely, with noise, early or late."""
    random = np.random.default_rng(seed)
    for lags in (1, 2, 4):
        time = np.linspace(0, random.uniform(2, 12), random.choice([6, 20, 300]))[seed % 3 :]
        left = np.exp(-time) * sum(time**k / np.prod(range(1, k + 1)) for k in range(lags))
        values = 290 + random.choice([-280, 30, 709]) * (1 - left)
        values = (values + random.normal(0, 0.05, len(time))).round(1)
        assert_log(read({"time": 100 * time, SHIELD: values}), 100 * time, values)


def labview(separator="\t", mark=".", x_columns="One", segments=1, restart=False):
    """A file with two channels, laid out as the Write To Measurement File VI can."""
    rows = [["LabVIEW Measurement", ""], ["Separator", "Tab" if separator == "\t" else "Comma"]]
    rows += [["X_Columns", x_columns], ["Time", "10:00:00"], ["***End_of_Header***"], []]
    gap = [""] * (x_columns == "Multi")
    for part in np.split(np.arange(8), segments):
        first = TIME[part[0]]
        fields = {
            "Samples": [len(part)] * 2,
            "Date": ["2031/05/06"] * 2,
            "Time": [f"10:{first // 60:02.0f}:{first % 60:04.1f}"] * 2,
            "Y_Unit_Label": ["Kelvin", "Deg C"],
            "X0": [0.0 if restart else first] * 2,
            "Delta_X": [30.0] * 2,
        }
        rows += [["Channels", 2], *([key, a, *gap, b] for key, (a, b) in fields.items())]
        rows += [
            ["***End_of_Header***"],
            ["X_Value", "t1", *["X_Value"] * len(gap), SHIELD, "Comment"],
        ]
        for k in part:
            x = "" if x_columns == "No" else TIME[k] - first * restart
            rows.append([x, WALL[k], *[x] * len(gap), WARMING[k] - 273.15, *["on"] * int(k == 1)])
    return "\r\n".join(separator.join(map(str, row)).replace(".", mark) for row in rows)


@pytest.mark.parametrize(
    "layout",
    [
        *({}, dict(separator=","), dict(mark=","), dict(x_columns="No"), dict(x_columns="Multi")),
        *(dict(segments=2), dict(segments=2, restart=True), dict(segments=8, restart=True)),
    ],
    ids=str,
)
def test_labview_files(saved, layout):
    found = read(saved(labview(**layout)), fixed=RIG)
    assert_log(found)
    np.testing.assert_array_equal(walls(found), [[TIME, WALL]])


def coupon(columns):
    table = {"t2 [K]": [210, 240, 280], "heat_load [mW]": [200.0, 400, 800]} | columns
    return read(table, "stack", dict(t1=80, eps1=0.1, eps2=0.1)).columns[-1]


TENTH = [20, 40, 80]


@pytest.mark.parametrize(
    ("heading", "cells", "guessed"),
    [
        ("heat_load_sd", ["10 %", "40 mW", "10%"], False),
        ("heat_load [mW]", ["200 ± 10 %", "400 +/- 10%", "800 ± 80"], False),
        *(
            (text, TENTH, False)
            for text in ("heat_load_err", "u(heat_load)", "Heat load unc. (mW)")
        ),
        *((text, TENTH, True) for text in ("u(Q) [mW]", "σ_Q", "±", "dQ (mW)", "ΔQ [mW]", "Error")),
        ("Std. Dev. (W)", [0.02, 0.04, 0.08], True),
        ("rel. uncertainty (%)", [10] * 3, True),
    ],
)
def test_errors_under_other_headings(heading, cells, guessed):
    with warned(guessed and f"{re.escape(heading)}' is taken as the standard deviation"):
        np.testing.assert_allclose(coupon({heading: cells}).errors, [0.02, 0.04, 0.08])


@pytest.mark.filterwarnings("ignore:.*is no input of")
@pytest.mark.parametrize(
    "heading", ["u(T) [K]", "u(t2)", "U95 [mW]", "accuracy [mW]", "rel. error", "Fehler [mW]"]
)
def test_an_error_that_is_not_surely_one_deviation_is_named(heading):
    with warned(f"{re.escape(heading)}' is not used"):
        assert coupon({heading: TENTH}).errors is None


def test_per_cent_is_a_share_unless_the_measurement_is_in_per_cent():
    for unit, values, errors in ("", [0.02, 0.04, 0.05], [2, 4, 5]), ("%", [2, 4, 5], [100] * 3):
        table = {f"effective_emissivity {unit}": values, "effective_emissivity_sd": ["10 %"] * 3}
        np.testing.assert_allclose(1e3 * coupon(table).errors, errors)


def test_a_steady_row_without_its_input_is_left_out():
    for loss in (0, "OVER", -9999):
        with warned("row 2, column 't2 .K.': .* that row is left out"):
            assert coupon({"t2 [K]": [210, loss, 280]}).values.tolist() == [0.2, 0.8]


def test_a_steady_reading_of_zero_is_named():
    with warned("row 2, column 'heat_load .mW.': the reading is exactly 0"):
        coupon({"heat_load [mW]": [200, 0, 800]})


def dewar(**tank):
    tank = dict(name="tank", area=0.5, volume=0.03, emissivity=0.04, fluid="helium") | tank
    return dict(stages=[tank, dict(area=0.8, emissivity=0.1, temperature=80)])


def boil_off(table, **tank):
    return read(table, "cryostat", dewar(**tank), "stages.tank.degradation").columns[0]


@pytest.mark.parametrize(
    ("heading", "cell", "name", "si"),
    [
        ("Boil-off (L/day)", 8.64, "boil_off_volume", 1e-7),
        ("boil_off", "0.36 l/h", "boil_off_volume", 1e-7),
        ("LHe consumption, mL/min", 6, "boil_off_volume", 1e-7),
        ("Evaporation rate [%/d]", 2, "boil_off_per_day", 0.02),
        ("boil_off_per_day [%]", 2, "boil_off_per_day", 0.02),
        ("Mass flow (g/s)", 2, "boil_off", 0.002),
    ],
)
def test_the_unit_says_which_boil_off_is_meant(heading, cell, name, si):
    found = boil_off({heading: [cell]})
    assert (found.name, found.values[0]) == (name, pytest.approx(si))


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("Flow (SLPM)", 6), ("boil_off [sccm]", 6e3), ("gas flow [Nm³/h]", 0.36), ("flow_sccm", 6e3)],
)
def test_a_flow_meter_reads_the_gas_that_leaves(heading, cell):
    # 0.1 L/s of an ideal gas, and helium's saturated densities at 1 atm (NIST WebBook).
    expected = 1e-4 * 101_325 * 4.0026e-3 / (8.31446 * 273.15) / (1 - 16.9 / 124.7)
    with warned("gas that leaves the bath, at 0 °C and 1 atm"):
        found = boil_off({heading: [cell], "boil_off_sd": [cell / 10]})
    np.testing.assert_allclose([found.values[0], 10 * found.errors[0]], expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("heading", "message"),
    [("heat_load [slpm]", "slpm is a flow of gas"), ("Gas flow (L/min)", "Give it in slpm")],
)
def test_a_flow_that_cannot_be_used_is_refused(heading, message):
    with pytest.raises(sj.InputError, match=message):
        boil_off({heading: [3]})


def test_a_flow_beside_another_measurement_may_be_a_label():
    with warned("'Flow .L/min.' is not used"):
        assert boil_off({"heat_load": [0.1], "Flow (L/min)": [3]}).name == "heat_load"


@pytest.mark.filterwarnings("ignore:.*(on its bound|cannot determine)")
def test_a_bare_column_far_from_the_model_is_named():
    table, fixed = {"t2": [250, 300], "heat_load": [5200, 11_000]}, dict(t1=80, eps1=0.1, eps2=0.1)
    with warned("column 'heat_load' is .* times .* no unit, and is taken as W"):
        sj.fit("stack", cases=table, fixed=fixed, vary={"eps_shield": {"guess": 0.1}})


def test_gauge_pressures_and_shares_a_day():
    for text in ("0.5 barg", "0.5 bar(g)", "500 mbar g", "50 kPa (gauge)", "7.251887 PSIG"):
        assert strip_units(text, "Pa") == pytest.approx(151_325)
        assert strip_units(text, "Pa", difference=True) == pytest.approx(50_000)
    for text in ("0.5 bara", "50 kPa abs", "7.251887 psia"):
        assert strip_units(text, "Pa") == pytest.approx(50_000)
    assert strip_units("0.3 %", "day-1") == strip_units("0.3 %/day", "day-1") == 0.003
