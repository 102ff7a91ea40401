use super::{Error, Label, Result, limits, nullable};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Declares the settings, and the patch in which each may be absent. Those after `[or null]` are numbers that a patch
/// may clear.
macro_rules! settings {
    (
        $($(#[$meta:meta])* $name:ident: $type:ident$(<$inner:ident>)?,)*
        [or null]
        $($(#[$about:meta])* $number:ident as $field:literal: 1..=$most:tt,)*
    ) => {
        /// A tenant's switches.
        #[derive(Debug, Clone, Serialize, ToSchema)]
        #[serde(rename_all = "camelCase")]
        pub struct Settings {
            $($(#[$meta])* pub $name: $type$(<$inner>)?,)*
            $($(#[$about])* #[schema(required)] pub $number: Option<i64>,)*
        }

        #[derive(Debug, Serialize, Deserialize, ToSchema)]
        #[serde(rename_all = "camelCase")]
        pub struct SettingsPatch {
            $($(#[$meta])* pub $name: Option<$type$(<$inner>)?>,)*
            $(
                #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
                #[schema(minimum = 1, maximum = $most)]
                pub $number: Option<Option<i64>>,
            )*
        }

        impl SettingsPatch {
            pub fn apply_to(&self, settings: &mut Settings) -> Result<()> {
                self.check()?;
                $(self.$name.iter().for_each(|value| settings.$name.clone_from(value));)*
                $(settings.$number = self.$number.unwrap_or(settings.$number);)*
                Ok(())
            }

            fn check_numbers(&self) -> Result<()> {
                $(check_number($field, self.$number.flatten(), $most)?;)*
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
        if self.push_delay_seconds.is_some_and(|delay| !(0..=limits::PUSH_DELAY_SECONDS).contains(&delay)) {
            return Err(Error::invalid(
                "pushDelaySeconds",
                format_args!("must be 0 to {}", limits::PUSH_DELAY_SECONDS),
            ));
        }
        self.push_contact.iter().try_for_each(|contact| check_contact(contact))?;
        let words = self.blocked_words.as_deref().unwrap_or_default();
        if words.len() > limits::BLOCKED_WORDS {
            return Err(Error::invalid("blockedWords", format_args!("more than {} entries", limits::BLOCKED_WORDS)));
        }
        match words.iter().position(|word| word.trim().is_empty()) {
            Some(index) => Err(Error::invalid(&format!("blockedWords[{index}]"), "must not be blank")),
            None => Ok(()),
        }
    }
}

fn check_number(field: &str, number: Option<i64>, most: i64) -> Result<()> {
    if number.is_some_and(|number| !(1..=most).contains(&number)) {
        return Err(Error::invalid(field, format_args!("must be 1 to {most}, or null")));
    }
    Ok(())
}

fn check_contact(contact: &str) -> Result<()> {
    let by_mail = contact.strip_prefix("mailto:").and_then(|address| address.split_once('@')).map(|(_, host)| host);
    let host = by_mail.or(contact.strip_prefix("https://")).and_then(|rest| rest.split(['/', ':', '?']).next());
    let host = host.filter(|host| !host.is_empty() && contact.bytes().all(|byte| byte.is_ascii_graphic()));
    let host = host.ok_or_else(|| Error::invalid("pushContact", "must be a mailto: or an https:// address"))?;
    match host.to_ascii_lowercase().trim_end_matches('.').rsplit('.').next() {
        Some("localhost" | "local") => Err(Error::invalid("pushContact", "Apple refuses localhost and .local")),
        _ => Ok(()),
    }
}
