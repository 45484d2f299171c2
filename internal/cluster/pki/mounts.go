package pki

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
)

// MountTLS accepts only a mount that has a certificate of the given name. Such a certificate is made for
// dialling, so it passes here and nowhere else: no mount can pose as a node.
func (c *Credentials) MountTLS(certificate string) *tls.Config {
	settings := c.ClientTLS("")
	settings.ServerName = "mount.globalfs"
	settings.InsecureSkipVerify = true // it would want a server's certificate; the rest of its work is done here
	settings.VerifyConnection = func(state tls.ConnectionState) error {
		shown := state.PeerCertificates[0]
		_, err := shown.Verify(x509.VerifyOptions{Roots: settings.RootCAs, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}})
		if who := IdentityOf(shown); err == nil && (who.Name != certificate || !who.Role.Covers(RoleClient)) {
			err = fmt.Errorf("the certificate is that of %q, and not of %q", who.Name, certificate)
		}
		if err != nil {
			return &tls.CertificateVerificationError{UnverifiedCertificates: state.PeerCertificates, Err: err}
		}
		return c.verify(state)
	}
	return settings
}
