"""Each place on a map has the colour of its own group."""

import numpy as np
import pandas as pd
import pytest
from support import assert_nothing_is_clipped

import grouppanel as gp
from grouppanel._states import STATES
from grouppanel.exceptions import DataError, DataWarning, DroppedEntityWarning, OptionError
from grouppanel.report.plots.canvas import tint

pyplot = pytest.importorskip("matplotlib.pyplot")
WEST = ["CA", "OR", "WA", "NV", "AK"]
CODES = [*WEST, "NY", "NJ", "DC", "FL", "ME", "OH"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def fit(names):
    """The first five entities are group 1."""
    values = pd.Series(10.0 * (np.arange(len(names)) >= 5), names)
    return gp.group_estimates(values, se=np.ones(len(names)), n_groups=2)


def in_colour(ax, colour):
    return {p.get_gid() for p in ax.patches if np.allclose(p.get_facecolor()[:3], colour)}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


@pytest.mark.parametrize(
    "spell",
    [
        str,
        lambda code: STATES[code][0].upper().replace(" ", "_") + " ",
        lambda code: STATES[code][1],
        lambda code: f"{STATES[code][1]:02}",
    ],
    ids=["code", "name", "FIPS", "FIPS as text"],
)
def test_tiles(spell):
    ax = fit(list(map(spell, CODES))).plot_map(labels={"Group 1": "West"})
    assert in_colour(ax, tint(1)) == set(WEST) and in_colour(ax, tint(2)) == set(CODES[5:])
    assert {patch.get_gid() for patch in ax.patches} == set(STATES)
    assert legend(ax) == ["West: 5 entities", "Group 2: 6 entities", "Not in the data"]
    assert len({line.get_marker() for line in ax.lines}) == 2
    assert_nothing_is_clipped(ax)


def test_the_tiles_lie_as_the_states_do():
    at = {patch.get_gid(): patch.get_xy() for patch in fit(CODES).plot_map().patches}
    assert len(set(at.values())) == 51
    for axis, road in enumerate(["CA CO MO KY VA DE", "ND SD NE KS OK TX"]):
        assert (np.diff([at[code][axis] for code in road.split()]) > 0).all()


def test_the_table_of_states_agrees_with_a_real_panel():
    pairs = gp.datasets.munnell()[["code", "state"]].drop_duplicates()
    assert [STATES[code][0] for code in pairs["code"]] == pairs["state"].tolist()


def test_a_state_without_a_group_and_blocks():
    data = gp.datasets.munnell()
    data.loc[data["code"] == "TX", "gsp"] = np.nan
    blocks = {"capital": ["log(pc)"], "labour": ["log(emp)"]}
    with pytest.warns(DroppedEntityWarning):
        results = gp.BlockedOLS(
            "log(gsp) ~ log(pc) + log(emp)", data, entity="code", time="year", blocks=blocks
        ).fit(2, refine=False)
    ax, groups = results.plot_map(block="labour"), results.groups["labour"]
    assert in_colour(ax, tint(2)) == set(groups.index[groups == 2])
    assert in_colour(ax, 0.85) == {"TX"} and "No group" in legend(ax)
    with pytest.raises(OptionError, match="which block"):
        results.plot_map()


def test_entities_that_are_not_states():
    with pytest.warns(DataWarning, match=r"Not on the map: 1 entity \(United States\)"):
        assert "PR" in in_colour(fit([*CODES, "Puerto Rico", "United States"]).plot_map(), tint(2))
    for names in (list(range(1, 52)), ["Georgia", *"abcdefgh"]):
        with pytest.raises(DataError, match="GeoDataFrame"):
            fit(names).plot_map()
    with pytest.raises(DataError, match="one state: CA, California"):
        fit([*CODES, "California"]).plot_map()


def squares(**columns):
    """Row j is the unit square that begins at x = j."""
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    n = len(next(iter(columns.values())))
    return geopandas.GeoDataFrame(columns, geometry=[shapely.box(j, 0, j + 1, 1) for j in range(n)])


def squares_in(ax, group):
    (drawn,) = [c for c in ax.collections if np.allclose(c.get_facecolor()[0, :3], tint(group))]
    return sorted(int(path.vertices[:, 0].min()) for path in drawn.get_paths())


def test_a_choropleth_finds_its_column():
    shapes = squares(area=np.arange(12), name=[STATES[c][0] for c in ["TX", *CODES[::-1]]])
    for given in (shapes, shapes.set_index("name")):
        ax = fit(CODES).plot_map(given)
        assert squares_in(ax, 1) == [7, 8, 9, 10, 11] and squares_in(ax, 2) == [1, 2, 3, 4, 5, 6]
    assert legend(ax)[-1] == "Not in the data"
    assert len({patch.get_hatch() or "" for patch in ax.get_legend().get_patches()[:2]}) == 2
    assert_nothing_is_clipped(ax)


def test_a_choropleth_says_what_it_cannot_match():
    results = fit(list(range(8)))
    shapes = squares(row=range(7), zone=[f"0{j}" for j in range(7)][::-1], name=list("abcdefg"))
    with pytest.raises(OptionError, match="entities are numbers"):
        results.plot_map(shapes)
    with pytest.raises(OptionError, match="a, b all name entities"):
        fit(CODES).plot_map(squares(a=CODES, b=CODES[::-1]))
    assert squares_in(fit(pd.RangeIndex(7, name="row")).plot_map(shapes), 2) == [5, 6]
    with pytest.warns(DataWarning, match=r"1 entity \(7\)"):
        assert squares_in(results.plot_map(shapes, on="zone"), 2) == [0, 1]
    with pytest.raises(DataError, match="No column"):
        results.plot_map(shapes, on="name")
    with pytest.raises(OptionError, match="Did you mean 'zone'"):
        results.plot_map(shapes, on="zones")
    with pytest.raises(OptionError, match="GeoDataFrame"):
        results.plot_map(pd.DataFrame(shapes))


COUNTIES = ["Adams", "Clay", "Lake", "Polk", "Knox", "Pike", "Wood"]


def test_namesakes_are_not_coloured():
    shapes = squares(county=[*COUNTIES, "Adams", "Pike"], state=list("AAAAAAABB"))
    for given, on in [(shapes, None), (shapes, "county"), (shapes.set_index("state"), None)]:
        with pytest.warns(DataWarning, match="Not coloured: Adams, Pike.* differ in state"):
            ax = fit(COUNTIES).plot_map(given, on=on)
        assert squares_in(ax, 1) == [1, 2, 3, 4] and squares_in(ax, 2) == [6]
        assert legend(ax)[-1] == "Ambiguous name"


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_parts_of_one_place_are_all_coloured():
    islands = squares(name=[*COUNTIES, "Pike"], code=[*range(7), 5])
    assert squares_in(fit(COUNTIES).plot_map(islands), 2) == [5, 6, 7]
    districts = squares(name=np.repeat(COUNTIES, 2), district=range(14))
    assert squares_in(fit(COUNTIES).plot_map(districts), 2) == [10, 11, 12, 13]
    with pytest.warns(DataWarning, match="no column tells them apart"):
        assert squares_in(fit(COUNTIES).plot_map(islands.drop(columns="code")), 2) == [5, 6, 7]


@pytest.mark.filterwarnings("error::UserWarning")
def test_keys_of_two_columns():
    pairs = [(state, county) for state in ("CA", "OR") for county in (1, 3, 5, 7)]
    data = gp.simulate.linear(8, 10).data
    data[["state", "county"]] = [pairs[j - 1] for j in data["entity"]]
    data["east"] = data["entity"] > 5
    model = gp.GroupedOLS("y ~ x1", data, entity=["state", "county"], time="time")
    results = model.fit(groups="east")
    east = results.groups.iloc[-1]
    shapes = squares(
        state=["Nevada"] * 4 + ["Oregon"] * 4 + ["California"] * 4,
        county=["001", "003", "005", "007"] * 3,
    )
    renamed = shapes.rename(columns={"state": "a", "county": "b"})
    for given, on in [
        (shapes, None),
        (shapes, ["county", "state"]),
        (shapes.set_index(["state", "county"]), None),
        (renamed, ("a", "b")),
    ]:
        assert squares_in(results.plot_map(given, on=on), east) == [5, 6, 7]
    for on in (None, "b"):
        with pytest.raises(OptionError, match="have 2 columns"):
            results.plot_map(renamed, on=on)
    with pytest.raises(OptionError, match="have one column"):
        fit(CODES).plot_map(shapes, on=["state", "county"])


def test_columns_that_disagree():
    europe = fit(["FR", "NO", "BE", "IT", "PL", "CH", "ES"])
    fips = ["FR", "NO", "BE", "IT", "PL", "SZ", "SP", "CH", "ES"]
    world = squares(iso=["-99", "-99", "BE", "IT", "PL", "CH", "ES", "CN", "SV"], fips=fips)
    with pytest.raises(OptionError, match="put CH, ES in different places"):
        europe.plot_map(world)
    with pytest.warns(DataWarning, match="Not coloured: CH"):
        assert squares_in(
            europe.plot_map(world.assign(iso=[None] * 5 + ["CH"] + [None] * 3)), 2
        ) == [8]


@pytest.mark.filterwarnings("error::UserWarning")
def test_unrelated_columns_are_ignored():
    names = [*COUNTIES, "Isle"]
    shapes = squares(ruler=[*COUNTIES, "Wood"], name=names, near=[names] * 8, tags=[{"a": 1}] * 8)
    shapes["centre"], shapes["size"] = shapes.centroid, [np.ones(2)] * 8
    assert squares_in(fit(COUNTIES).plot_map(shapes), 2) == [5, 6]
    with pytest.raises(OptionError, match="holds lists"):
        fit(COUNTIES).plot_map(shapes, on="near")


def test_countries_are_not_taken_for_states():
    with pytest.raises(DataError, match="GeoDataFrame"):
        fit(["CA", "DE", "IN", "AR", "CO", "FR", "IT"]).plot_map()
    with pytest.raises(DataError, match="No column"):
        fit([STATES[code][0] for code in CODES]).plot_map(
            squares(iso=["CA", "ME", "FR", "IT", "ES"])
        )
