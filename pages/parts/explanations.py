"""What the Explain switch adds to each page: the method, its formula, and how to read the chart."""

import streamlit as st

EXPLANATIONS = {
    "Overview": (
        "Each loan not in default is rolled forward on its own contract, with its chances of "
        "default *d* and prepayment *p*. "
        "*S* is the chance that it is still on the book. Expected loss weights each period's "
        "default by exposure and loss given default, and discounts it by *v*.",
        r"\mathrm{PD} = \sum_t S_{t-1} d_t \qquad \mathrm{EL} = \sum_t S_{t-1} d_t \, "
        r"\mathrm{EAD}_t \, \mathrm{LGD}_t \, v_t",
        "A hump in the default rate is a crisis for all loans at once. A vintage curve above the "
        "others is a year of lending that did worse at the same age.",
    ),
    "Data": (
        "Every file becomes one row per loan and period at risk. A loan counts from its first "
        "report, not from origination, and until it defaults, prepays or leaves the file. Every "
        "model estimates this hazard.",
        r"d_t = \frac{\text{defaults in period } t}{\text{loans at risk in period } t}",
        "Check the counts against what you know of the book, then the roles. Quality lists each "
        "row that was left out or changed.",
    ),
    "Explore": (
        "A view picks a date and some loans, and never refits the model. Each segment adds up its "
        "loans, so segments add up to the total. The allowance *A* moves by steps, each of which "
        "changes one thing for every loan.",
        r"A_1 - A_0 = \text{new} - \text{exits} + \text{defaults} + \text{stages} + \text{loans} "
        r"+ \text{economy} + \text{model} + \text{overlays}",
        "A segment whose share of the loss is above its share of the exposure is riskier than the "
        "book. Click it to look at it alone.",
    ),
    "Screening": (
        "Each covariate is cut into bins. A bin's weight of evidence compares its share *g* of "
        "the loans that did not default with its share *b* of those that did. Information Value "
        "adds the bins up.",
        r"\mathrm{WoE}_i = \ln\frac{b_i}{g_i} \qquad \mathrm{IV} = \sum_i (b_i - "
        r"g_i)\,\mathrm{WoE}_i",
        "Under 0.02 a covariate says little. Above 2, ask whether it was really known before "
        "the default. Weights that move one way across the bins are easiest to defend.",
    ),
    "Models": (
        "A hazard model gives the chance of default in one period, for a loan that is alive at "
        "its start, from its age, its covariates *x* and the economy *z*. The transition model "
        "has such an equation for each move between states of arrears.",
        r"\ln\frac{d_{it}}{1 - d_{it}} = \alpha(\text{age}_{it}) + \beta^\top x_{it} + "
        r"\gamma^\top z_t",
        "A dot right of zero raises the chance of that equation's event. If its interval crosses "
        "zero, the data cannot tell the sign. Choose between models on held-out loans. "
        "In the two lifetime families, a dot right of zero means a longer life.",
    ),
    "Hazard curves": (
        "Default *d* and prepayment *p* compete: a loan that has prepaid cannot default. "
        "Cumulative default adds up each age's hazard, weighted by the share *S* still "
        "on the book.",
        r"S_t = \prod_{s \le t} (1 - d_s - p_s) \qquad F_t = \sum_{s \le t} S_{s-1} d_s",
        "Solid lines are observed and broken ones fitted. Where a broken line leaves the band, "
        "the model misses something. Bands widen where few loans are left.",
    ),
    "Backtests": (
        "From each past origin, the model is fitted and the economy forecast with only what was "
        "known then. The forecast default rate is set against the rate that followed.",
        r"\text{error} = \frac{\sum_o |\text{predicted}_o - \text{observed}_o|}{\sum_o "
        r"\text{observed}_o}",
        "Look for runs of misses on one side, above all as a crisis starts. Neighbouring windows "
        "share most of their months, so a run is one piece of evidence, not many.",
    ),
    "Scenarios": (
        "In the baseline, each series' trend *m* fades, and its path *z* gives way to a long-run "
        "level *L* as the weight *w* goes from 0 to 1. A scenario moves that path. "
        "The same fitted model then projects every loan. House prices *H* also move each loan's "
        "LTV, with its balance *B*.",
        r"z_t = (1 - w_t)(z_0 + m_t) + w_t L \qquad \mathrm{LTV}_t = \mathrm{LTV}_0 "
        r"\, \frac{B_t}{B_0} \, \frac{H_0}{H_t}",
        "The gap between the lines is the cost of the scenario. A path beyond anything in the "
        "data is an extrapolation, and the notes say so.",
    ),
    "Provisions": (
        "The IFRS 9 allowance *A* is the 12-month loss in stage 1 and the lifetime loss in stages "
        "2 and 3, weighted over scenarios. The table by year stages the loans again at each "
        "year-end of a scenario. What a year costs is the rise in the allowance plus write-offs.",
        r"A = \sum_s w_s \Bigl( \sum_{\text{stage 1}} \mathrm{EL}^{12}_s + "
        r"\sum_{\text{stages 2, 3}} \mathrm{EL}^{\text{life}}_s \Bigr) \qquad "
        r"\text{impairment}_t = A_t - A_{t-1} + \text{write-offs}_t",
        "A stress costs most in its first year, when its losses come into view. Later years can "
        "release allowance while defaults are still high.",
    ),
    "Review": (
        "A study file holds the choices, the model and the totals as they were when it was saved. "
        "Two studies are compared setting by setting, and result by result.",
        r"\text{change} = \frac{\text{second}}{\text{first}} - 1",
        "Read the warnings, then the scenarios' paths. Where several settings differ, a change in "
        "a result is their joint effect.",
    ),
    "Loan": (
        "One loan is projected like any in the book. Seen as an option, its borrower takes the "
        "cheapest of three courses each month: hand over the house *H*, repay the balance *B*, or "
        "pay the instalment *m* and keep the choice. Costs are left out of this formula.",
        r"V_t = \min\bigl(H_t,\; B_t,\; m + \mathbb{E}[v\,V_{t+1}]\bigr)",
        "Cumulative PD flattens as the loan is repaid or likely to have left. Drivers show how "
        "much each of its values adds, against the typical loan.",
    ),
    "Report": (
        "The report gathers every step with its warnings and settings, behind one page of key "
        "figures. The nine-quarter loss rate is the undiscounted loss over today's exposure.",
        r"\text{loss rate} = \frac{\sum_{t \le 27 \text{ months}} S_{t-1} d_t \, \mathrm{EAD}_t "
        r"\, \mathrm{LGD}_t}{\mathrm{EAD}_0}",
        "Read the warnings first, then the backtest. Two reports with one digest used "
        "the same data.",
    ),
}


def explain(title: str) -> None:
    """Draw a page's explanation."""
    method, formula, reading = EXPLANATIONS[title]
    with st.container(border=True):
        st.markdown(f"**What it does.** {method}")
        st.latex(formula)
        st.markdown(f"**How to read it.** {reading}")
