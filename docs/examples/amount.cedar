// With the tool labelled `write`, small refunds run, larger ones ask, and the largest are refused.
// `decimals` has every number as a decimal, so 49.99 and 50 compare alike.
@ask("a refund over 50")
forbid (principal, action, resource == Tool::"shop__refund")
when { context.decimals.refund.amount.greaterThan(decimal("50.0")) };

@reason("a refund is from 0 to 1000")
forbid (principal, action, resource == Tool::"shop__refund")
when {
  context.decimals.refund.amount.greaterThan(decimal("1000.0")) ||
  context.decimals.refund.amount.lessThan(decimal("0.0"))
};
