use super::{Error, Result, named::named_enum};

const LONGEST_SLOW_MODE: i64 = 86_400;

named_enum! {
    /// Who may send. The others still read and react.
    Posting { Everyone = "everyone", Admins = "admins" }
}

named_enum! {
    /// Any user but a guest may find and join a public group.
    Visibility { Private = "private", Public = "public" }
}

/// Who may do what in one conversation.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Controls {
    pub locked: bool,
    pub posting: Posting,
    pub slow_mode_seconds: i64,
    pub visibility: Visibility,
}

#[derive(Clone, Copy)]
pub struct ControlsPatch {
    pub locked: Option<bool>,
    pub posting: Option<Posting>,
    pub slow_mode_seconds: Option<i64>,
    pub visibility: Option<Visibility>,
}

/// The [`ControlsPatch`] of a request or a record, which has these fields among its own.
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
    pub fn patched(self, patch: ControlsPatch, is_direct: bool) -> Result<Self> {
        let new = Self {
            locked: patch.locked.unwrap_or(self.locked),
            posting: patch.posting.unwrap_or(self.posting),
            slow_mode_seconds: patch.slow_mode_seconds.unwrap_or(self.slow_mode_seconds),
            visibility: patch.visibility.unwrap_or(self.visibility),
        };
        if !(0..=LONGEST_SLOW_MODE).contains(&new.slow_mode_seconds) {
            return Err(Error::invalid("slowModeSeconds", format_args!("must be 0 to {LONGEST_SLOW_MODE}")));
        }
        if is_direct && (Self { locked: false, ..new }) != Self::default() {
            return Err(Error::invalid("posting, slowModeSeconds, visibility", "only a group has them"));
        }
        Ok(new)
    }
}
