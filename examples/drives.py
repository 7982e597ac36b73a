"""Disk drives in Backblaze's data centres: the models compared, survival by age, and a report.

    python examples/drives.py data_Q1_2024/ --report drives.html

The data are Backblaze's Drive Stats, which are free to use with credit to Backblaze:
https://www.backblaze.com/cloud-storage/resources/hard-drive-test-data
Give a folder of the daily CSV files as published, or Parquet files with the same columns. A row is
one drive on one day, `failure` is 1 on a failed drive's last day, and `smart_9_raw` is the number
of hours for which it has been powered on.
"""

import argparse
import warnings

import xarray as xr

import smrel_xr as smrel


def read(files: list[str]) -> xr.Dataset:
    return smrel.from_long(
        files,
        unit="serial_number",
        time="date",
        state="failure",
        down=1,
        absorbing=1,
        age="smart_9_raw",  # so that a few weeks of records give years of survival
        age_unit="hour",
        keep="model",
        faulty="trim",  # a drive that reports again after its failure ends at that failure
    )


def with_age_allowed_for(panel: xr.Dataset, models: smrel.Groups) -> smrel.Regression:
    """Raw rates mix a model's quality with its age. Hazard ratios compare drives of one age."""
    most_failures = max(models, key=lambda name: models[name].observed.failures)
    with warnings.catch_warnings(action="ignore", category=smrel.SmrelWarning):  # They are printed.
        return panel.smrel.regress("model", reference=most_failures)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("files", nargs="+", help="files, or a folder of them")
    parser.add_argument("--report", default="drives.html", help="the page to write")
    arguments = parser.parse_args()
    panel = read(arguments.files)
    fit, models = panel.smrel.estimate(), panel.smrel.estimate_by("model")
    print(fit, models, sep="\n\n")
    if len(models) > 1 and fit.observed.failures:
        print(f"\n{with_age_allowed_for(panel, models)}")
    fit.report(arguments.report, title="Disk drives, from Backblaze's Drive Stats", groups=models)
    print(f"\nWrote {arguments.report}.")


if __name__ == "__main__":
    main()
