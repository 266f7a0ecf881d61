# Writes formulas.json: R's model matrices for the fitted rows and for new ones.
library(splines)
d <- read.csv("formulas.csv")
new <- transform(d[c(3, 8, 20), ], bmi = c(21.5, 27, 30), dose = c(-1, 2, 14))
formulas <- c(
  "factor(visit) + as.factor(arm)", "factor(visit) + arm:I(visit^2)", "I(bmi^-1) + I(-dose^2)",
  "I((smoker == 1) + (bmi > 25) + (visit > 2))", "I((smoker == 1) - (bmi > 25))",
  "relevel(factor(visit), ref = 2)", "relevel(factor(visit), ref = '2')",
  "relevel(factor(arm), 'placebo') * bmi", "factor(visit, levels = c(4, 2, 1, 0, 9))",
  "factor(smoker, levels = 0:1, labels = c('no', 'yes'))", "factor(bmi > 25)",
  "ns(dose, 3)", "ns(dose, df = 1)", "splines::ns(dose, df = 5):arm",
  "ns(dose, knots = c(2, 5), Boundary.knots = c(1, 8))", "0 + ns(dose, 4, intercept = TRUE)",
  "sqrt(bmi) + log(bmi, 2) + log(birth.weight) + birth.weight",
  "ifelse(bmi > 25 & smoker == 1, bmi, 0) + ifelse(arm == 'active', 'a', 'b')",
  "as.numeric(bmi > 25 | !smoker) + as.numeric(arm %in% c('active', 'low'))",
  "cut(bmi, 3)", "cut(bmi, c(-Inf, 22, 26, Inf))", "cut(visit, c(0, 1, 4), include.lowest = TRUE)",
  "cut(bmi, breaks = seq(10, 50, by = 5), right = FALSE)", "cut(bmi, 2, labels = c('lo', 'hi'))",
  "cut(bmi, quantile(c(10, 20, 26, 45), c(0, 0.5, 1)))", "poly(bmi, 2, raw = TRUE)",
  "pmax(dose - 3, 0) + I(visit %% 2) + I(dose %/% 2) + I(c * pi)", ". - arm", "(bmi + dose + arm)^2"
)
rows <- function(x) paste0("[", paste(sprintf("%.12g", t(x)), collapse = ","), "]")
cases <- sapply(formulas, function(text) {
  frame <- model.frame(as.formula(paste("~", text)), d, drop.unused.levels = TRUE)
  terms <- terms(frame)
  # R would cut new rows at other places.
  again <- if (grepl("cut\\(bmi, [23]", text)) NULL else
    tail(model.matrix(terms, model.frame(terms, rbind(d, new), drop.unused.levels = TRUE)), 3)
  sprintf('"%s": {"fitted": %s, "new": %s}', text, rows(model.matrix(terms, frame)[1:12, ]),
          if (is.null(again)) "null" else rows(again))
})
writeLines(c("{", paste(cases, collapse = ",\n"), "}"), "formulas.json")
