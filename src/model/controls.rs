//! The switches that say who may do what in one conversation: whether it is locked, who may post and how often, and who
//! may join or view. Creating, updating and importing a conversation all set them through [`Controls::patched`].

use super::{Error, Result, named::named_enum};

const MAX_SLOW_MODE_SECONDS: i64 = 86_400;

named_enum! {
    /// Who may send. The others still read and react.
    Posting { Everyone = "everyone", Admins = "admins" }
}

named_enum! {
    /// Any user but a guest may find and join a public or an open group. Anyone may view an open one without joining.
    Visibility { Private = "private", Public = "public", Open = "open" }
}

impl Visibility {
    /// Returns whether users may find the group and join it by themselves.
    pub fn is_joinable(self) -> bool {
        self != Self::Private
    }
}

named_enum! {
    /// Why a viewer may no longer look at a group.
    ViewingEnd { NotOpen = "not_open", Deleted = "deleted", Removed = "removed" }
}

/// One conversation's switches. A direct conversation may be locked, and has the defaults for all the rest.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Controls {
    /// Whether users are kept from changing its title, metadata, status or members, except to leave.
    pub locked: bool,
    pub posting: Posting,
    /// How long a member who is no admin must wait between two messages. 0 turns slow mode off.
    pub slow_mode_seconds: i64,
    pub visibility: Visibility,
}

/// A change of [`Controls`], in which `None` keeps the present value.
#[derive(Clone, Copy)]
pub struct ControlsPatch {
    pub locked: Option<bool>,
    pub posting: Option<Posting>,
    pub slow_mode_seconds: Option<i64>,
    pub visibility: Option<Visibility>,
}

/// Makes a [`ControlsPatch`] from any request or export record that has these four fields among its own.
macro_rules! controls_patch {
    ($fields:expr) => {
        $crate::model::ControlsPatch {
            locked: $fields.locked,
            posting: $fields.posting,
            slow_mode_seconds: $fields.slow_mode_seconds,
            visibility: $fields.visibility,
        }
    };
}

pub(crate) use controls_patch;

impl Controls {
    /// Returns these controls with `patch` applied, or refuses if the result is not valid.
    pub fn patched(self, patch: ControlsPatch, is_direct: bool) -> Result<Self> {
        let new = Self {
            locked: patch.locked.unwrap_or(self.locked),
            posting: patch.posting.unwrap_or(self.posting),
            slow_mode_seconds: patch.slow_mode_seconds.unwrap_or(self.slow_mode_seconds),
            visibility: patch.visibility.unwrap_or(self.visibility),
        };
        if !(0..=MAX_SLOW_MODE_SECONDS).contains(&new.slow_mode_seconds) {
            return Err(Error::invalid("slowModeSeconds", format_args!("must be 0 to {MAX_SLOW_MODE_SECONDS}")));
        }

        let uses_group_controls = Self { locked: false, ..new } != Self::default();
        if is_direct && uses_group_controls {
            return Err(Error::invalid("posting, slowModeSeconds, visibility", "only a group has them"));
        }
        Ok(new)
    }
}
