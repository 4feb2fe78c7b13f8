"""What every solve runs on: the driver, time limits, threads and dense linear algebra."""
