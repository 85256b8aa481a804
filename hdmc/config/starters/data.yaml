# A model to fit to your own panel. Save this as data.yaml, change the names to those of your file, and run
# `hdmc fit data.yaml panel.csv`. The file has a row for each person and year, such as these:
#
#   person,year,health,choice
#   1,2010,good,skip
#   1,2011,bad,visit
dgp: custom
parameters: {cost: null, illness: null}  # null: it is to be estimated, and has no true value
design:
  horizon: infinite
  states: {health: [good, bad]}
  actions:  # They state no transitions, so a first step estimates those from the moves in the file.
    skip: {utility: -illness * (health == 'bad')}
    visit: {utility: -cost}
data: {id: person, period: year, state: health, action: choice}  # the file's columns
estimators:
  - {name: mle, fixed: {delta: 0.9}}  # the discount factor is assumed
