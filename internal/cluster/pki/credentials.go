package pki

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"sync"
	"time"
)

// ErrRevoked means that a certificate is not accepted any more.
var ErrRevoked = errors.New("revoked")

// Credentials are one process's key and certificate, and whom it trusts. They are safe for concurrent use.
type Credentials struct {
	authority *x509.Certificate
	path      string // of their file, if they have one

	mu      sync.RWMutex
	own     *tls.Certificate
	revoked map[Serial]bool
}

// Identity returns who these credentials stand for. That never changes.
func (c *Credentials) Identity() Identity { return c.Certificate().Identity }

// Certificate describes the certificate that was last shown, or loaded.
func (c *Credentials) Certificate() Certificate {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return describe(c.own.Leaf)
}

// current takes up a renewal from the file, so that it needs no restart. One for other users is left alone:
// what a mount has written back was checked against the old ones.
func (c *Credentials) current() (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.path != "" {
		if b, err := readBundle(c.path); err == nil && b.authority.Equal(c.authority) && b.Identity() == IdentityOf(c.own.Leaf) {
			c.own = b.own
		}
	}
	return c.own, nil
}

// Distrust refuses a certificate from now on, also on connections that are open.
func (c *Credentials) Distrust(serial Serial) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.revoked == nil {
		c.revoked = map[Serial]bool{}
	}
	c.revoked[serial] = true
}

// verify checks what may change while a connection is open, so it is called again and again.
func (c *Credentials) verify(state tls.ConnectionState) error {
	peer := state.PeerCertificates[0]
	if time.Now().After(peer.NotAfter) {
		return fmt.Errorf("the certificate of %q has expired", peer.Subject.CommonName)
	}
	c.mu.RLock()
	defer c.mu.RUnlock()
	if len(c.revoked) > 0 && c.revoked[serialOf(peer)] {
		return fmt.Errorf("the certificate of %q has been %w", peer.Subject.CommonName, ErrRevoked)
	}
	return nil
}

// ServerTLS accepts only peers that the cluster's CA has certified.
func (c *Credentials) ServerTLS() *tls.Config {
	settings := c.commonTLS()
	settings.ClientAuth, settings.ClientCAs = tls.RequireAndVerifyClientCert, c.roots()
	settings.GetCertificate = func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.current() }
	settings.SessionTicketsDisabled = true
	return settings
}

// ClientTLS accepts only the named node, at whatever address it is reached.
func (c *Credentials) ClientTLS(node string) *tls.Config {
	settings := c.commonTLS()
	settings.ServerName, settings.RootCAs = serverName(node), c.roots()
	settings.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return c.current() }
	return settings
}

func (c *Credentials) commonTLS() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS13, VerifyConnection: c.verify, DynamicRecordSizingDisabled: true}
}

func (c *Credentials) roots() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(c.authority)
	return pool
}

// serverName has a suffix so that a node's name never reads as an IP address.
func serverName(node string) string { return node + ".node.globalfs" }
