# Schooling, work and wages of young men in the NLSY79, with two hidden types. The model is ours. It is for a file
# with Keane and Wolpin's (1997) sample, in the columns id, age, choice, educ, xw, xb, last and wage.
dgp: custom
parameters: {w0: null, w_educ: null, w_xw: null, w_xw2: null, w_xb: null, b0: null, b_educ: null, b_xb: null,
  b_xb2: null, b_xw: null, sd_w: null, sd_b: null, money: null, white: null, blue: null, stay_w: null, stay_b: null,
  white_educ: null}
design:
  horizon: 50
  states:
    educ: {from: 7, to: 20}
    xw: 11  # years of white-collar work, counted up to 10
    xb: 11  # and of blue-collar work
    last: [home, school, white, blue, military]
  shocks: {normal: {luck_w: sd_w, luck_b: sd_b}, draws: 48}
  define:
    log_white: w0 + w_educ * (educ - 12) + w_xw * xw + w_xw2 * xw ** 2 / 10 + w_xb * xb + luck_w
    log_blue: b0 + b_educ * (educ - 12) + b_xb * xb + b_xb2 * xb ** 2 / 10 + b_xw * xw + luck_b
  outcomes:
    log_wage:  # of the yearly wage in units of 10,000 dollars
      mean: (action == 'white') * log_white + (action == 'blue') * log_blue
      when: action == 'white' or action == 'blue'
  transition: {each: {educ: same, xw: same, xb: same}}
  actions:
    home:
      utility: {stay_h: last == 'home'}
      transition: {each: {last: {to: home}}}
    school:
      utility: {school: 1, college: educ >= 12, graduate: educ >= 16, back: last != 'school', age_s: period - 1}
      available: educ < 20
      transition: {each: {educ: {to: educ + 1}, last: {to: school}}}
    white:
      utility: money * exp(log_white) + white + white_educ * (educ - 12) + stay_w * (last == 'white')
      transition: {each: {xw: {to: "min(xw + 1, 10)"}, last: {to: white}}}
    blue:
      utility: money * exp(log_blue) + blue + stay_b * (last == 'blue')
      transition: {each: {xb: {to: "min(xb + 1, 10)"}, last: {to: blue}}}
    military:
      utility: {m0: 1, stay_m: last == 'military'}
      transition: {each: {last: {to: military}}}
  types:  # These values only name the types: the second earns more.
    low: {share: 0.5, parameters: {w0: -1, b0: -1, school: 0}}
    high: {share: 0.5, parameters: {w0: 1, b0: 1, school: 0}}
data: {period: age, first_period: 16, action: choice, outcomes: {log_wage: log(wage / 10000)}}
estimators: [{name: mle, fixed: {delta: 0.787}, shares: [educ >= 10]}]
