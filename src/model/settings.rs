//! The settings that each tenant's backend can change while the server runs.
//!
//! One list declares them all, and a macro makes both [`Settings`] and [`SettingsPatch`] from it, so that the two
//! cannot drift apart.

use super::{Error, Label, Result, limits, nullable};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Declares [`Settings`], and [`SettingsPatch`], in which each may be absent.
///
/// A setting before `[or null]` is written like a struct's field. One after it is a limit that a patch may clear with
/// null, and is written as `field as "its name in JSON": 1..=its greatest value`.
macro_rules! settings {
    (
        $($(#[$meta:meta])* $name:ident: $type:ident$(<$inner:ident>)?,)*
        [or null]
        $($(#[$number_meta:meta])* $number:ident as $json_name:literal: 1..=$max:tt,)*
    ) => {
        /// A tenant's switches.
        #[derive(Debug, Clone, Serialize, ToSchema)]
        #[serde(rename_all = "camelCase")]
        pub struct Settings {
            $($(#[$meta])* pub $name: $type$(<$inner>)?,)*
            $($(#[$number_meta])* #[schema(required)] pub $number: Option<i64>,)*
        }

        #[derive(Debug, Serialize, Deserialize, ToSchema)]
        #[serde(rename_all = "camelCase")]
        pub struct SettingsPatch {
            $($(#[$meta])* pub $name: Option<$type$(<$inner>)?>,)*
            $(
                #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
                #[schema(minimum = 1, maximum = $max)]
                pub $number: Option<Option<i64>>,
            )*
        }

        impl SettingsPatch {
            /// Checks the patch, and then copies each value that it has into `settings`.
            pub fn apply_to(&self, settings: &mut Settings) -> Result<()> {
                self.check()?;
                $(
                    if let Some(value) = &self.$name {
                        settings.$name.clone_from(value);
                    }
                )*
                $(settings.$number = self.$number.unwrap_or(settings.$number);)*
                Ok(())
            }

            fn check_numbers(&self) -> Result<()> {
                $(check_number($json_name, self.$number.flatten(), $max)?;)*
                Ok(())
            }
        }

        impl From<Settings> for SettingsPatch {
            fn from(settings: Settings) -> Self {
                Self { $($name: Some(settings.$name),)* $($number: Some(settings.$number),)* }
            }
        }
    };
}

settings! {
    /// While off, users get 503 and the backend still works.
    messaging_enabled: bool,
    guests_enabled: bool,
    clients_create_conversations: bool,
    clients_send_messages: bool,
    /// Whether the platform chat API shows other people's addresses.
    share_emails: bool,
    clients_add_members: bool,
    clients_edit_messages: bool,
    clients_upload_files: bool,
    /// Up to 10,000 words or phrases that bodies, titles and file names must not hold.
    blocked_words: Vec<Label>,
    /// Where browsers' push services can reach you: a `mailto:` or an `https://` address.
    push_contact: Label,
    /// How long a message must stay unread to be pushed.
    #[schema(minimum = 0, maximum = 3600)]
    push_delay_seconds: i64,
    /// Whether a push holds text and names.
    push_preview: bool,
    [or null]
    /// Messages older than this are deleted. Null keeps them for ever.
    retention_seconds as "retentionSeconds": 1..=3155760000_i64,
    /// What each user who is no guest may upload in a day, in UTC. Null is no limit.
    user_upload_bytes_per_day as "userUploadBytesPerDay": 1..=1000000000000000_i64,
    /// What each guest may upload in a day.
    guest_upload_bytes_per_day as "guestUploadBytesPerDay": 1..=1000000000000000_i64,
    /// What all guests together may upload in a day.
    all_guests_upload_bytes_per_day as "allGuestsUploadBytesPerDay": 1..=1000000000000000_i64,
    /// What all users and guests together may upload in a day.
    tenant_upload_bytes_per_day as "tenantUploadBytesPerDay": 1..=1000000000000000_i64,
    /// Users and guests may not take the tenant's stored files beyond this. Null is no limit.
    tenant_stored_bytes as "tenantStoredBytes": 1..=1000000000000000_i64,
}

impl SettingsPatch {
    pub fn check(&self) -> Result<()> {
        self.check_numbers()?;
        if let Some(seconds) = self.push_delay_seconds {
            check_push_delay(seconds)?;
        }
        if let Some(contact) = &self.push_contact {
            check_push_contact(contact)?;
        }
        if let Some(words) = &self.blocked_words {
            check_blocked_words(words)?;
        }
        Ok(())
    }
}

fn check_number(field: &str, number: Option<i64>, max: i64) -> Result<()> {
    if number.is_some_and(|number| !(1..=max).contains(&number)) {
        return Err(Error::invalid(field, format_args!("must be 1 to {max}, or null")));
    }
    Ok(())
}

fn check_push_delay(seconds: i64) -> Result<()> {
    if !(0..=limits::PUSH_DELAY_SECONDS).contains(&seconds) {
        return Err(Error::invalid("pushDelaySeconds", format_args!("must be 0 to {}", limits::PUSH_DELAY_SECONDS)));
    }
    Ok(())
}

fn check_push_contact(contact: &str) -> Result<()> {
    let is_visible_ascii = contact.bytes().all(|byte| byte.is_ascii_graphic());
    let host = match host_of(contact) {
        Some(host) if is_visible_ascii && !host.is_empty() => host.to_ascii_lowercase(),
        _ => return Err(Error::invalid("pushContact", "must be a mailto: or an https:// address")),
    };

    let top_level_domain = host.trim_end_matches('.').rsplit('.').next();
    if matches!(top_level_domain, Some("localhost" | "local")) {
        return Err(Error::invalid("pushContact", "Apple refuses localhost and .local"));
    }
    Ok(())
}

/// Returns the host of a `mailto:` or an `https://` address, or `None` if it is neither.
fn host_of(address: &str) -> Option<&str> {
    let host_and_rest = match address.strip_prefix("mailto:") {
        Some(mailbox) => mailbox.split_once('@')?.1,
        None => address.strip_prefix("https://")?,
    };
    host_and_rest.split(['/', ':', '?']).next()
}

fn check_blocked_words(words: &[Label]) -> Result<()> {
    if words.len() > limits::BLOCKED_WORDS {
        return Err(Error::invalid("blockedWords", format_args!("more than {} entries", limits::BLOCKED_WORDS)));
    }
    if let Some(index) = words.iter().position(|word| word.trim().is_empty()) {
        return Err(Error::invalid(&format!("blockedWords[{index}]"), "must not be blank"));
    }
    Ok(())
}
