import pevflow
from pevflow.scenario.ctm_view import road_of
from pevflow.study.run.variants import fitted_sets


def test_the_fits_other_sets_keep_what_the_twin_knows_of_stopping_cars():
    higher = {"name": "higher", "parameter": "capacity", "values": {"road.capacity_veh_h": 6100}}
    scenario = pevflow.load_scenario("lane-drop", {"twin.gap_share": 0.3, "fit.alternatives": [higher]})
    fitted, other = (variant for *_, variant in fitted_sets(scenario))
    assert fitted.road.gap_share == other.road.gap_share == 0.3
    assert set(road_of(other).capacity_veh_h) == {6100}
