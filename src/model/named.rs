//! The macro for enums whose variants are stored and sent as text.

/// Declares an enum in which each variant has one name for JSON, OpenAPI and the database alike. The first variant is
/// the default.
///
/// For example, `named_enum!(Role { Member = "member", Admin = "admin" })` makes `Role::Admin.as_str()` return
/// `"admin"`, and `"admin".parse()` return `Role::Admin`.
// The names are matched as `tt`, because utoipa ignores a rename that a macro gives it as a `literal`.
macro_rules! named_enum {
    ($(#[$doc:meta])* $name:ident { $first:ident = $first_text:tt $(, $variant:ident = $text:tt)* $(,)? }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, utoipa::ToSchema)]
        pub enum $name {
            #[default]
            #[schema(rename = $first_text)]
            $first,
            $(#[schema(rename = $text)] $variant,)*
        }

        impl $name {
            pub fn as_str(self) -> &'static str {
                match self {
                    Self::$first => $first_text,
                    $(Self::$variant => $text,)*
                }
            }
        }

        impl std::str::FromStr for $name {
            type Err = &'static str;

            fn from_str(text: &str) -> Result<Self, &'static str> {
                match text {
                    $first_text => Ok(Self::$first),
                    $($text => Ok(Self::$variant),)*
                    _ => Err(concat!("must be one of ", $first_text $(, ", ", $text)*)),
                }
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(self.as_str())
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let text = String::deserialize(deserializer)?;
                text.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}

pub(crate) use named_enum;
