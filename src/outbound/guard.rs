//! Keeps requests to URLs that tenants and users supply from reaching into the node's own network (SSRF).
//!
//! The guard is the HTTP client's DNS resolver, so the addresses that it checks are the ones that the connection uses.
//! A name therefore cannot pass the check and then resolve to a private address (DNS rebinding).

use ipnet::IpNet;
use reqwest::{
    Url,
    dns::{Addrs, Name, Resolve, Resolving},
};
use std::{
    net::{IpAddr, Ipv4Addr},
    sync::{Arc, LazyLock},
};

/// These networks are private or set aside for special uses. `is_public` rules out most of IPv6 without this list.
static RESERVED_NETWORKS: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    let networks = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 \
        192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3 \
        2001::/23 2001:db8::/32 2002::/16 3fff::/20";
    networks.split_whitespace().filter_map(|network| network.parse().ok()).collect()
});

/// An IPv6 address that starts with these segments (`64:ff9b::/96`) leads to the IPv4 address in its last 32 bits.
const NAT64_PREFIX: [u16; 6] = [0x64, 0xff9b, 0, 0, 0, 0];

/// The guard's refusal. It holds the name of the setting that would allow the address.
#[derive(Debug, thiserror::Error)]
#[error("it is a private address, which {0}=true would allow")]
pub struct PrivateAddressError(&'static str);

/// A DNS resolver that refuses a name if any of its addresses is not public, unless `allows_private` is set.
#[derive(Clone)]
pub struct AddressGuard {
    pub resolver: Arc<dyn Resolve>,
    pub allows_private: bool,
    /// This names the environment variable behind `allows_private`.
    pub setting: &'static str,
}

impl AddressGuard {
    /// Checks a URL whose host is an IP address. Such a host never reaches the resolver, so each request needs this.
    pub fn check_ip_literal(&self, url: &Url) -> Result<(), PrivateAddressError> {
        let address = url.host_str().and_then(|host| host.trim_matches(['[', ']']).parse().ok());
        if self.allows_private || address.is_none_or(is_public) {
            return Ok(());
        }
        Err(PrivateAddressError(self.setting))
    }

    /// Checks a URL without calling it. A name that does not resolve yet passes.
    pub async fn check(&self, url: &Url) -> Result<(), PrivateAddressError> {
        if self.allows_private {
            return Ok(());
        }
        self.check_ip_literal(url)?;

        let Some(name) = url.domain().and_then(|name| name.parse().ok()) else { return Ok(()) };
        match self.resolve(name).await {
            Err(error) if error.is::<PrivateAddressError>() => Err(PrivateAddressError(self.setting)),
            _ => Ok(()),
        }
    }
}

impl Resolve for AddressGuard {
    fn resolve(&self, name: Name) -> Resolving {
        let resolving = self.resolver.resolve(name);
        let Self { allows_private, setting, .. } = self.clone();
        Box::pin(async move {
            let addresses: Vec<_> = resolving.await?.collect();
            if !allows_private && !addresses.iter().all(|address| is_public(address.ip())) {
                return Err(PrivateAddressError(setting).into());
            }
            Ok(Box::new(addresses.into_iter()) as Addrs)
        })
    }
}

/// Resolves names through the operating system.
pub struct SystemResolver;

impl Resolve for SystemResolver {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move {
            let addresses = tokio::net::lookup_host((name.as_str().to_owned(), 0)).await?;
            Ok(Box::new(addresses) as Addrs)
        })
    }
}

fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V6(v6) if v6.segments()[..6] == NAT64_PREFIX => is_public(Ipv4Addr::from(v6.to_bits() as u32).into()),
        // Only `2000::/3` holds global unicast addresses.
        IpAddr::V6(v6) if v6.segments()[0] & 0xe000 != 0x2000 => false,
        address => !RESERVED_NETWORKS.iter().any(|network| network.contains(&address)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::outbound::GuardedClient;
    use parking_lot::Mutex;
    use std::net::SocketAddr;
    use tokio::{io::AsyncWriteExt, net::TcpListener};

    /// Resolves every name to the address that it holds, and fails while it holds none.
    #[derive(Default)]
    struct StubResolver(Mutex<Option<IpAddr>>);

    impl Resolve for StubResolver {
        fn resolve(&self, _: Name) -> Resolving {
            let address = self.0.lock().map(|ip| SocketAddr::new(ip, 0));
            Box::pin(async move { Ok(Box::new([address.ok_or("no such name")?].into_iter()) as Addrs) })
        }
    }

    #[test]
    fn only_global_addresses_are_public() {
        let private = "127.0.0.1 10.1.2.3 172.31.0.1 192.168.1.1 169.254.0.9 100.64.0.1 0.0.0.0 255.255.255.255 224.0.0.1 \
            :: ::1 fe80::1 fd00::1 ff02::1 ::ffff:127.0.0.1 ::127.0.0.1 64:ff9b::a00:1 2002:7f00:1::";
        for address in private.split_whitespace() {
            assert!(!is_public(address.parse().unwrap()), "{address}");
        }
        for address in ["172.32.0.1", "100.128.0.1", "2a00::1", "::ffff:172.32.0.1", "64:ff9b::ac20:1"] {
            assert!(is_public(address.parse().unwrap()), "{address}");
        }
    }

    #[tokio::test]
    async fn a_name_that_turns_private_after_it_was_accepted_is_not_called() {
        let receiver = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://hook.test:{}/", receiver.local_addr().unwrap().port());
        let stub = Arc::new(StubResolver::default());
        let sender = |allows_private| {
            GuardedClient::with_guard(AddressGuard { resolver: stub.clone(), allows_private, setting: "SWITCH" })
        };
        assert!(sender(false).check_url("url", &url).await.is_ok());

        *stub.0.lock() = Some(Ipv4Addr::LOCALHOST.into());
        assert!(sender(false).check_url("url", &url).await.is_err());
        let refusal = sender(false).deliver(&url, "whsec_AAAA", "1", Vec::new()).await.unwrap_err().cause;
        assert!(refusal.contains("private address"), "{refusal}");

        let answering = async {
            let (mut stream, _) = receiver.accept().await.unwrap();
            stream.readable().await.unwrap();
            stream.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").await.unwrap();
            stream
        };
        let allowed = sender(true);
        let (delivery, _stream) = tokio::join!(allowed.deliver(&url, "whsec_AAAA", "1", Vec::new()), answering);
        assert_eq!(delivery, Ok(()));
    }
}
