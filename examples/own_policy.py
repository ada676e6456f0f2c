"""A price policy of your own, compared with the built-in ones."""

import pevflow


class HappyHour:
    """One fixed discount whenever the road after the station is slow, guaranteed to those who stop for it."""

    def prices(self, outlook: pevflow.Outlook) -> pevflow.Prices:
        discount = 0.2 if outlook.extra_time_min > 1 else 0.0
        return pevflow.Prices(outlook.price.base_eur_kwh - discount, guaranteed=True)


if __name__ == "__main__":
    results = pevflow.run(
        "lane-drop",
        engine="ctm",
        policies={"flat": "flat", "congestion": "congestion", "happy-hour": HappyHour()},
        seeds=1,
        jobs=1,
        report=False,
    )
    columns = ["policy", "road_delay_veh_h", "station_time_veh_h", "stops", "discount_cost_eur"]
    print(results.runs[columns].round(1).to_string(index=False))
