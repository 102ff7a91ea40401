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

/// These networks are private or set aside for special uses. The list needs only a few IPv6 networks, because
/// `is_public` refuses everything outside `2000::/3` before it looks here.
static RESERVED_NETWORKS: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    let networks = [
        "0.0.0.0/8",       // "this network"
        "10.0.0.0/8",      // private
        "100.64.0.0/10",   // carrier-grade NAT
        "127.0.0.0/8",     // loopback
        "169.254.0.0/16",  // link-local, which includes the clouds' metadata services
        "172.16.0.0/12",   // private
        "192.0.0.0/24",    // IETF protocol assignments
        "192.0.2.0/24",    // documentation
        "192.88.99.0/24",  // 6to4 relays
        "192.168.0.0/16",  // private
        "198.18.0.0/15",   // benchmarking
        "198.51.100.0/24", // documentation
        "203.0.113.0/24",  // documentation
        "224.0.0.0/3",     // multicast, reserved and broadcast
        "2001::/23",       // IETF protocol assignments, which include Teredo tunnels
        "2001:db8::/32",   // documentation
        "2002::/16",       // 6to4, which can wrap any IPv4 address
        "3fff::/20",       // documentation
    ];
    networks.into_iter().filter_map(|network| network.parse().ok()).collect()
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
    /// Refuses a URL whose host is a private IP address. Call this before each request: the HTTP client asks the
    /// resolver only about names, so it would connect to such an address unchecked.
    pub fn check_ip_literal(&self, url: &Url) -> Result<(), PrivateAddressError> {
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let Ok(address) = host.parse() else {
            // The host is a name, which the resolver will check.
            return Ok(());
        };
        if self.allows_private || is_public(address) {
            return Ok(());
        }
        Err(PrivateAddressError(self.setting))
    }

    /// Checks a URL without sending a request to it. Call this before a URL is stored, so that its owner learns of a
    /// refusal at once. It does not replace the checks at each request, since a name's addresses can change.
    pub async fn check(&self, url: &Url) -> Result<(), PrivateAddressError> {
        if self.allows_private {
            return Ok(());
        }
        self.check_ip_literal(url)?;

        let Some(name) = url.domain().and_then(|name| name.parse().ok()) else { return Ok(()) };
        match self.resolve(name).await {
            Err(error) if error.is::<PrivateAddressError>() => Err(PrivateAddressError(self.setting)),
            // A name that does not resolve passes too, since its DNS record may not have been made yet.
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
            let is_allowed = allows_private || addresses.iter().all(|address| is_public(address.ip()));
            if !is_allowed {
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
    // `to_canonical` turns an IPv4 address in IPv6 form, such as `::ffff:127.0.0.1`, into plain IPv4.
    match address.to_canonical() {
        IpAddr::V6(v6) if v6.segments()[..6] == NAT64_PREFIX => is_public(Ipv4Addr::from(v6.to_bits() as u32).into()),
        // Public IPv6 addresses are all in `2000::/3`. The mask keeps the first three bits.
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
