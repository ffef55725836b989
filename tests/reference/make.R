# Writes a simulated quarterly panel and R's results on it. Run from this folder: Rscript make.R
suppressMessages({ library(survival); library(sandwich); library(splines); library(pROC) })
set.seed(7)
jobless <- round(6 + 2 * sin(seq(-4, 40) / 5) + rnorm(45, 0, 0.2), 2)
prices <- round(100 * cumprod(1 + 0.01 - 0.008 * (jobless - 6) + rnorm(45, 0, 0.005)), 2)
macro <- data.frame(quarter = seq(-4, 40), unemployment = jobless, hpi = prices)
at <- function(series, quarter) series[quarter + 5]

one_loan <- function(id) {
  born <- sample(0:30, 1)
  quarter <- seq(born + 1 + sample(c(0, 0, 0, 2, 5), 1), 40)
  score <- round(rnorm(1, 700, 50)); ltv <- round(runif(1, 50, 100))
  kind <- sample(c("flat", "house", "farm"), 1, prob = c(0.3, 0.55, 0.15))
  risk <- -4 - 0.01 * (score - 700) + 0.02 * (ltv - 75) + 0.4 * (kind == "farm") +
    0.25 * (at(jobless, quarter - 1) - 6) + 0.3 * log(quarter - born)
  default <- runif(length(quarter)) < plogis(risk)
  prepaid <- !default & runif(length(quarter)) < plogis(-3.2 + 0.004 * (score - 700))
  rows <- data.frame(id, quarter, orig_quarter = born, score, ltv, kind,
                     default = +default, prepaid = +prepaid)
  rows[seq_len(min(which(default | prepaid), nrow(rows))), ]
}
d <- do.call(rbind, lapply(1:600, one_loan))
write.csv(d, "panel.csv", row.names = FALSE, quote = FALSE)
write.csv(macro, "macro.csv", row.names = FALSE, quote = FALSE)

d$age <- d$quarter - d$orig_quarter
d$lagged <- at(jobless, d$quarter - 1)
d$kind <- factor(d$kind, c("house", "farm", "flat"))
exact <- glm.control(epsilon = 1e-14, maxit = 100)
out <- list()

for (link in c("logit", "cloglog")) {
  terms <- ~ score + ltv + kind + lagged + age + I(age^2) + log(age) + I(log(age)^2)
  default <- glm(update(terms, default ~ .), binomial(link), d, control = exact)
  prepaid <- glm(update(terms, prepaid ~ .), binomial(link), d[d$default == 0, ], control = exact)
  # The loans active in quarter 36, over the next four quarters' actual unemployment.
  loans <- d[d$quarter == 36 & d$default + d$prepaid == 0, ]
  alive <- 1; pd <- 0
  for (step in 1:4) {
    ahead <- transform(loans, age = pmin(age + step, max(d$age)), lagged = at(jobless, 35 + step))
    h <- predict(default, ahead, type = "response")
    pd <- pd + alive * h
    alive <- alive * (1 - h) * (1 - predict(prepaid, ahead, type = "response"))
  }
  bad <- loans$id %in% d$id[d$default == 1]
  out[[link]] <- list(
    estimate = coef(default), std_error = sqrt(diag(vcov(default))),
    clustered = sqrt(diag(vcovCL(default, cluster = ~id, type = "HC0"))),
    log_likelihood = c(logLik(default)), aic = AIC(default), bic = BIC(default),
    prepayment = coef(prepaid), pd = sort(pd), auc = c(auc(bad, pd, direction = "<", quiet = TRUE)))
}

knots <- sort(d$age)[floor(c(0.01, 0.1, 0.35, 0.7, 0.99) * (nrow(d) - 1)) + 1]
spline <- glm(default ~ score + ns(pmin(age, knots[5]), knots = knots[2:4], Boundary.knots = knots[c(1, 5)]),
              binomial, d, control = exact)
out$spline <- list(log_likelihood = c(logLik(spline)), score = coef(spline)[["score"]],
                   hazard = tapply(fitted(spline), d$age, mean))

ages <- c(2, 8, 16, 24)
km <- summary(survfit(Surv(age - 1, age, default) ~ 1, d, conf.type = "log-log"), times = ages)
exit <- factor(d$default + 2 * d$prepaid, 0:2)
aj <- summary(survfit(Surv(age - 1, age, exit) ~ 1, d, id = id), times = ages)
out$curves <- list(age = ages, at_risk = km$n.risk, kaplan_meier = km$surv, low = km$lower,
                   high = km$upper, survival = aj$pstate[, 1], cumulative_default = aj$pstate[, 2],
                   cumulative_default_error = aj$std.err[, 2])

terms <- ~ score + ltv + kind + lagged
full <- glm(update(terms, default ~ .), binomial, d, control = exact)
none <- glm(default ~ 1, binomial, d, control = exact)
b <- coef(full)[-1]; p <- fitted(full); eta <- round(predict(full), 9)
out$tests <- list(
  likelihood_ratio = none$deviance - full$deviance, wald = c(b %*% solve(vcov(full)[-1, -1], b)),
  score = anova(none, full, test = "Rao")$Rao[2], marginal_effect = b * mean(p * (1 - p)),
  ratio_low = exp(confint.default(full))[, 1], concordant = mean(outer(eta[d$default == 1], eta[d$default == 0], ">")))
shaped <- glm(default ~ scale(score) + cut(ltv, c(0, 70, 85, 200)) + kind + scale(score):kind, binomial, d, control = exact)
out$shaped <- list(estimate = coef(shaped))

profile <- data.frame(score = 650, ltv = 90, kind = factor("farm", levels(d$kind)), lagged = 7)
linear <- lm(update(terms, default ~ .), d)
out$linear <- list(estimate = coef(linear), std_error = sqrt(diag(vcov(linear))), log_likelihood = c(logLik(linear)),
                   curve = tapply(pmax(fitted(linear), 0), d$age, mean))
three <- nnet::multinom(update(terms, exit ~ .), cbind(d, exit), reltol = 1e-16, maxit = 5000, trace = FALSE, Hess = TRUE)
out$multinomial <- list(estimate = c(t(coef(three))), std_error = sqrt(diag(solve(three$Hessian))), log_likelihood = c(logLik(three)),
                        curve = tapply(fitted(three)[, 2], d$age, mean))
cox <- coxph(update(terms, Surv(age - 1, age, default) ~ .), d, control = coxph.control(eps = 1e-11, toler.chol = 1e-13))
out$cox <- list(estimate = coef(cox), std_error = sqrt(diag(vcov(cox))), log_likelihood = cox$loglik[2],
                score = cox$score, zph = cox.zph(cox, transform = "identity")$table[, "chisq"],
                survival = summary(survfit(cox, profile), times = ages)$surv)

# Lifetimes: survreg on the loans seen from origination, and optim on all, with late entry.
last <- d[!duplicated(d$id, fromLast = TRUE), ]
last$entry <- tapply(d$age, d$id, min) - 1
last$after <- ifelse(last$age > last$default, last$age - last$default, NA)  # a default is known to its period
last$by <- ifelse(last$default == 1, last$age, NA)
for (dist in c("loglogistic", "weibull")) {
  seen <- survreg(Surv(after, by, type = "interval2") ~ score + ltv + kind, last[last$entry == 0, ], dist = dist,
                  control = survreg.control(rel.tolerance = 1e-13))
  x <- model.matrix(~ I(score / 100 - 7) + I(ltv / 10 - 7) + kind, last)
  loss <- function(theta) {
    mu <- c(x %*% theta[1:5]); s <- exp(theta[6]); lasts <- function(t) 1 - psurvreg(t, mu, s, dist)
    -sum(log(ifelse(last$default == 1, lasts(last$age - 1) - lasts(last$age), lasts(last$age)) / lasts(last$entry)))
  }
  late <- optim(c(3, 0, 0, 0, 0, 0), loss, method = "BFGS", control = list(reltol = 1e-15, ndeps = rep(1e-6, 6)))
  out[[dist]] <- list(estimate = c(coef(seen), log(seen$scale)), std_error = sqrt(diag(vcov(seen))), log_likelihood = seen$loglik[2],
                      survival = 1 - psurvreg(ages, predict(seen, profile, type = "lp"), seen$scale, dist),
                      late_entry = c(-late$value, late$par[2] / 100))
}

shots <- d[(d$quarter - ave(d$quarter, d$id, FUN = min)) %% 4 == 0 & d$default + d$prepaid == 0 & d$quarter <= 36, ]
ends <- last[match(shots$id, last$id), ]
shots$bad <- ends$default == 1 & ends$quarter <= shots$quarter + 4
yearly <- glm(update(terms, bad ~ .), binomial, shots, control = exact)
out$fixed_horizon <- list(estimate = coef(yearly), pd = sort(predict(yearly, loans, type = "response")))

rates <- tapply(d$default, d$quarter, mean)
trend <- lm(rates ~ at(jobless, as.numeric(names(rates)) - 1))
out$macro_t <- coef(trend)[[2]] / sqrt(NeweyWest(trend, lag = 6, prewhite = FALSE)[2, 2])
out$vif <- diag(solve(cor(last[c("score", "ltv")])))[[1]]
rocs <- lapply(list(-last$score, last$ltv), function(x) roc(last$default, x, direction = "<", quiet = TRUE))
out$delong <- list(variance = var(rocs[[1]]), p_value = roc.test(rocs[[1]], rocs[[2]])$p.value)

cells <- aggregate(cbind(rate = default, n = 1) ~ kind + quarter, d, sum)
cells <- transform(cells[cells$n >= 20, ], rate = rate / n, lagged = at(jobless, quarter - 1), kind = factor(as.character(kind)))
limited <- AER::tobit(rate ~ kind + lagged, left = 0, right = 1, data = cells, control = survreg.control(rel.tolerance = 1e-13))
mu <- predict(limited); s <- limited$scale
out$tobit <- list(estimate = c(coef(limited), log(s)), std_error = sqrt(diag(vcov(limited))), log_likelihood = limited$loglik[2],
                  mean = mean(sapply(mu, function(m) integrate(function(y) 1 - pnorm(y, m, s), 0, 1, rel.tol = 1e-10)$value)))
cells$odds <- qlogis(ifelse(cells$rate == 0, 0.5 / (cells$n + 1), cells$rate))
for (name in c("rate", "odds")) {
  plain <- lm(reformulate(c("kind", "lagged"), name), cells)
  out[[paste0("cohort_", name)]] <- list(estimate = coef(plain), std_error = sqrt(diag(vcov(plain))),
    robust = sqrt(diag(vcovPL(plain, cluster = ~kind, order.by = ~quarter, lag = 4, adjust = FALSE))))
}

# Loans with a lasting borrower effect, which a changing covariate identifies.
frail <- do.call(rbind, lapply(1:700, function(id) {
  x <- round(rnorm(12), 2); default <- +(runif(12) < plogis(-3 + 1.5 * x + rnorm(1, 0, 1.2)))
  data.frame(id, quarter = 1:12, x, default)[seq_len(min(which(default == 1), 12)), ]
}))
write.csv(frail, "frail.csv", row.names = FALSE, quote = FALSE)
mixed <- lme4::glmer(default ~ x + (1 | id), frail, binomial, nAGQ = 25)
out$glmer <- list(estimate = c(lme4::fixef(mixed), lme4::getME(mixed, "theta")), std_error = sqrt(diag(as.matrix(vcov(mixed)))),
                  log_likelihood = c(logLik(mixed)))

jsonlite::write_json(rapply(out, as.vector, how = "replace"), "values.json", digits = 12,
                     auto_unbox = TRUE, pretty = TRUE)

few <- head(d[c("id", "quarter", "orig_quarter", "score", "default", "prepaid")], 200)
haven::write_sas(few, "few.sas7bdat")
haven::write_xpt(setNames(few, c("id", "quarter", "orig", "score", "default", "prepaid")), "few.xpt", version = 5)
