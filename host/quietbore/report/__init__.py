"""How a cleaning went: the `verdict`, an `overview`, a recording's `page`, and a `study`'s."""
