"""Lanes of daisy-chained ADS1299 converters (Texas Instruments SBAS499)."""

from quietbore_gateware.front_end.ads1299.driver import Ads1299 as Ads1299
