package pki

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"time"
)

// AnyNodeTLS accepts every node of the cluster, for an address of which it is not known whose it is.
func (c *Credentials) AnyNodeTLS() *tls.Config {
	settings := c.ClientTLS("any")
	settings.InsecureSkipVerify = true // it would compare names; the rest of its work is done here
	settings.VerifyConnection = func(state tls.ConnectionState) error {
		if err := c.verifyNode(state.PeerCertificates[0], time.Now()); err != nil {
			return &tls.CertificateVerificationError{UnverifiedCertificates: state.PeerCertificates, Err: err}
		}
		return c.verify(state)
	}
	return settings
}

func (c *Credentials) verifyNode(certificate *x509.Certificate, at time.Time) error {
	if who := IdentityOf(certificate); who.Role != RoleNode {
		return fmt.Errorf("the certificate of %q is not a node's", who.Name)
	}
	_, err := certificate.Verify(x509.VerifyOptions{Roots: c.roots(), CurrentTime: at, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}})
	return err
}
