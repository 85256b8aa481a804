# Copy to .github/workflows/ in a repository that has results/, and a requirements.txt that pins hdmc.
name: Monte Carlo results
on: [push, pull_request]
jobs:
  check:
    runs-on: ubuntu-latest
    env:
      HDMC_CACHE_DIR: .hdmc-cache
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: actions/cache@v4
        with:
          path: .hdmc-cache
          key: hdmc-${{ hashFiles('requirements.txt') }}
      - run: pip install -r requirements.txt
      - run: hdmc check results
