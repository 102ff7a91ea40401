//! Who makes a call: a user, or the backend, which is the app's own server.
//!
//! The `require_` methods refuse an actor who lacks a right. Their `action` completes the refusal: "only the backend
//! may {action}".

use super::{Code, Error, Result, UserId};
use serde::{Deserialize, Serialize};

/// The one on whose authority a call is made.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Actor {
    /// A user with a token of their own, or a guest.
    User(UserId),
    /// The backend acting as itself, with the tenant's server key.
    Backend,
    /// The backend acting for the user whom its `X-Act-As` header names.
    BackendAs(UserId),
}

impl Actor {
    /// Returns the user in whose name the call is made, whether by themselves or by the backend.
    pub fn user(&self) -> Option<&UserId> {
        match self {
            Self::User(user) | Self::BackendAs(user) => Some(user),
            Self::Backend => None,
        }
    }

    /// Returns whether the backend makes the call, as itself or for a user.
    pub fn is_backend(&self) -> bool {
        !matches!(self, Self::User(_))
    }

    /// Returns whether a guest makes the call themselves. The backend acting for a guest is none.
    pub fn is_guest(&self) -> bool {
        matches!(self, Self::User(user) if user.is_guest())
    }

    pub fn require_user(&self) -> Result<&UserId> {
        self.user()
            .ok_or_else(|| Error::invalid("X-Act-As", "this call is about one user, so the backend must name one"))
    }

    /// Guards what concerns the whole tenant. A call made for one user must not reach that, whoever passed it on.
    pub fn require_backend_itself(&self, action: &str) -> Result<()> {
        match self {
            Self::BackendAs(_) => Err(Code::Forbidden.because(format!("X-Act-As: leave it out to {action}"))),
            _ => self.require_backend(action),
        }
    }

    pub fn require_no_guest(&self, action: &str) -> Result<()> {
        if self.is_guest() { Err(Code::Forbidden.because(format!("a guest may not {action}"))) } else { Ok(()) }
    }

    pub fn require_backend_unless(&self, users_may: bool, action: &str) -> Result<()> {
        if users_may { Ok(()) } else { self.require_backend(action) }
    }

    pub fn require_backend(&self, action: &str) -> Result<()> {
        if self.is_backend() { Ok(()) } else { Err(Code::Forbidden.because(format!("only the backend may {action}"))) }
    }
}
