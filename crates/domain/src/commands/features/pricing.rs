//! Checks a feature's dimensions, and the wallet and rates that it is paid with.

use grantbook_schema::json::Enumeration;
use grantbook_schema::v1::*;

use crate::base::DecisionContext;
use crate::base::problems::{invalid, within};
use crate::model::{dimensions, features};

pub fn check_dimensions(request: &PutFeatureRequest) -> Result<(), Problem> {
    let declared = &request.dimensions;
    if !declared.is_empty() && !matches!(request.kind(), FeatureKind::Metered | FeatureKind::Time) {
        return Err(invalid("dimensions are only for a metered or time feature; leave them out"));
    }
    for (index, name) in declared.iter().enumerate() {
        if dimensions::RESERVED.contains(&name.as_str()) {
            return Err(invalid(format!("the dimension {name:?} is reserved, and all usage has it; leave it out")));
        }
        if declared[..index].contains(name) {
            return Err(invalid(format!("dimensions has {name:?} twice; keep one")));
        }
    }
    match request.required_dimensions.iter().find(|name| !declared.contains(name)) {
        Some(name) => {
            Err(invalid(format!("required_dimensions has {name:?}, which is not in dimensions; add it there")))
        }
        None => Ok(()),
    }
}

/// The wallet and rates as a feature keeps them, if they fit it.
pub fn normalize(
    context: &DecisionContext<'_>,
    feature: &Feature,
    mut paid_with: PaidWith,
) -> Result<PaidWith, Problem> {
    check_wallet(context, feature, &paid_with.feature)?;
    for (index, rate) in paid_with.rates.iter_mut().enumerate() {
        normalize_rate(feature, rate).map_err(|problem| within(format!("paid_with.rates[{index}]"), problem))?;
    }
    Ok(paid_with)
}

fn check_wallet(context: &DecisionContext<'_>, feature: &Feature, wallet: &str) -> Result<(), Problem> {
    let id = &feature.id;
    if !features::is_spent(feature) {
        return Err(invalid("paid_with is only for a metered or time feature; leave it out"));
    }
    if wallet == id {
        return Err(invalid(format!("{id:?} cannot be paid with itself; name another metered feature")));
    }
    if let Some(other) = features::paid_with(context.definitions, id).first() {
        return Err(invalid(format!(
            "{id:?} is the wallet of {other:?}, and a wallet cannot be paid with another; change that feature first"
        )));
    }
    let wallet = features::get_or_unknown(context, wallet)?;
    if wallet.kind() != FeatureKind::Metered {
        let kind = wallet.kind().name();
        return Err(invalid(format!("paid_with names the {kind} feature {:?}; a wallet is metered", wallet.id)));
    }
    match &wallet.paid_with {
        Some(its_wallet) => Err(invalid(format!(
            "{:?} is paid with {:?}, so it cannot be a wallet; name that one",
            wallet.id, its_wallet.feature
        ))),
        None => Ok(()),
    }
}

fn normalize_rate(feature: &Feature, rate: &mut Rate) -> Result<(), Problem> {
    if rate.per().is_zero() {
        return Err(invalid("per must be above 0"));
    }
    rate.per = Some(features::fit(feature, "per", rate.per())?);
    for name in rate.when.keys() {
        dimensions::check_declared(feature, name)?;
    }
    Ok(())
}
