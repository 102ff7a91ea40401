//! The settings of a message check: an endpoint of the app that is asked about each user's text, and may allow, change
//! or refuse it. [`NewMessageCheck`] is what the backend sends to set one up, and [`MessageCheck`] is what is stored.

use super::{Error, Link, Result, named::named_enum};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

const LONGEST_TIMEOUT_MS: u64 = 8000;

named_enum! {
    /// What becomes of a message when the endpoint gives no verdict.
    OnFailure { Allow = "allow", Refuse = "refuse" }
}

/// The endpoint that is asked about users' text before it is stored. Its JSON is a stored format.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct MessageCheck {
    pub url: Link,
    pub timeout_ms: u64,
    pub on_failure: OnFailure,
    /// Only in the answer to `PUT`.
    // The requests to the endpoint are signed with this.
    #[serde(skip_serializing_if = "String::is_empty")]
    #[schema(required = false)]
    pub secret: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewMessageCheck {
    pub url: Link,
    /// 1,000 by default.
    #[schema(minimum = 1, maximum = 8000)]
    pub timeout_ms: Option<u64>,
    pub on_failure: Option<OnFailure>,
}

impl MessageCheck {
    /// Refuses settings that cannot be used.
    pub fn check(&self) -> Result<()> {
        if !(1..=LONGEST_TIMEOUT_MS).contains(&self.timeout_ms) {
            return Err(Error::invalid("timeoutMs", format_args!("must be 1 to {LONGEST_TIMEOUT_MS}")));
        }
        if self.secret.is_empty() {
            return Err(Error::invalid("secret", "must not be empty"));
        }
        Ok(())
    }
}
